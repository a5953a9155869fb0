import pytest

from benchmarks.fuzz import TARGETS, fuzz


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_is_accepted_or_cleanly_refused(name):
    outcome = fuzz(name, cases=150)
    assert outcome.faults == []
    assert outcome.accepted and outcome.refused


def test_the_fuzzer_notices_a_crash(monkeypatch):
    monkeypatch.setitem(TARGETS, "number", (lambda path: int(path.read_bytes()), ["12"]))
    assert any("ValueError" in fault for fault in fuzz("number", cases=20).faults)
