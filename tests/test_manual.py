"""The manual's code runs, and its reference is that of the code."""

import re
import runpy
from pathlib import Path

import pytest

from loa_tf.priors.classical import CLASSICAL

DOCS = Path(__file__).parents[1] / "docs"
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("page", ["contributing.md", "solver.md"])
def test_a_pages_python_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, before = (
        re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S),
        set(CLASSICAL),
    )
    assert blocks
    try:
        exec("\n".join(blocks), {})
    finally:
        for name in CLASSICAL.keys() - before:
            del CLASSICAL[name]


def test_the_reference_is_up_to_date():
    for path, text in runpy.run_path(str(DOCS / "reference" / "write.py"))["pages"]().items():
        assert path.read_text("utf-8").split() == text.split(), "run: python docs/reference/write.py"
