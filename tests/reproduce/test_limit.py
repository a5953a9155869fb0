"""The second half of the theorem: in double precision ε shrinks until Algorithm 1 stops."""

import numpy as np
import pytest

from reproduce import api
from reproduce import experiments as ex
from reproduce.experiments.study import Study
from reproduce.judging.results import Results
from reproduce.judging.tables import sheets

SIDE = 16


@pytest.mark.slow
def test_epsilon_shrinks_to_its_tolerance_and_the_bound_never_rises(tmp_path, monkeypatch):
    (tmp_path / "small.toml").write_text("[data]\ncrop = [32, 36]\nslices = 1\npatients = [1, 1, 1]\n")
    row = ex.TRACED[-1]
    monkeypatch.setattr(ex, "LIMIT_SIDE", SIDE)
    monkeypatch.setattr(ex, "TRACED", [row])
    monkeypatch.setitem(ex.TARGETS, "limit", [row])
    study = Study.from_profile("demo", tmp_path / "small.toml", pretrained=True)
    assert not api.run(study, ["limit"], tmp_path / "out").unfinished

    results = Results.read(tmp_path / "out")
    traces, c = results.limits[row], study.configs["meta"].network
    (energy,), (epsilon,), (gradient,) = traces.energy, traces.epsilon, traces.gradient_norm
    assert len(epsilon) < ex.LIMIT_PHASES and "stalled" not in traces.branch
    assert c.sigma * epsilon[-1] < c.epsilon_tol <= c.sigma * epsilon[-2]
    assert np.diff(energy + SIDE**2 * epsilon).max() < 0 < np.diff(energy).max()  # φ_ε alone does rise
    shrunk = np.flatnonzero(np.diff(epsilon))
    np.testing.assert_allclose(epsilon[shrunk + 1] / epsilon[shrunk], c.gamma)
    assert gradient[shrunk].min() < 1e-3 * gradient[0]
    (line,) = next(sheet for sheet in sheets(results) if sheet.name == "limit").lines
    assert (line["stopped"], line["shrinks"]) == ("yes", len(shrunk)) and line["largest_change"] < 0
    assert (tmp_path / "out/plots/limit.png").exists()
