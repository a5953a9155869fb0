"""Algorithm 1 in float64, run eagerly, against the NumPy reference."""

import numpy as np
import pytest

from loa_tf.solver.trace import Branch
from tests.problems import make_batch, make_model, reference_problems, reference_run, values
from tests.reference import assert_close

CASES = {  # the network, the batch, the phases, and the branches that must occur
    "learned steps": ({}, {}, 3, {"LEARNED"}),
    "past the trained phases": ({}, {"shape": (7, 7)}, 5, {"LEARNED"}),
    "the energy would rise": ({"tau": (1e3, 1e3, 1e3)}, {}, 3, {"SAFEGUARD"}),
    "the step is too short": ({"alpha": (1e-4, 1), "tau": (1e-4, 1)}, {}, 2, {"SAFEGUARD", "LEARNED"}),
    "the descent is too small": ({"a": 1.5, "alpha": (1,), "tau": (1.3,)}, {}, 1, {"SAFEGUARD"}),
    "a long line search": ({"alpha": (300, 1), "tau": (300, 1), "rho": 0.7}, {}, 2, {"SAFEGUARD", "LEARNED"}),
    "coils": ({"tau": (1, 60, 15)}, {"coils": 3, "shape": (8, 11)}, 4, {"SAFEGUARD", "LEARNED"}),
    "images stop apart": ({"sigma": 130, "epsilon_tol": 0.22}, {}, 5, {"LEARNED", "STOPPED"}),
    "momentum": ({"beta_start": 0.6}, {}, 5, {"LEARNED"}),
    "momentum after a rejection": (
        {"beta_start": 0.6, "tau": (1, 60, 1)},
        {"coils": 2},
        4,
        {"SAFEGUARD", "LEARNED"},
    ),
    "another network": ({"filters": 3, "depth": 2, "kernel_size": 5, "d": 0.01}, {}, 2, {"LEARNED"}),
}


@pytest.mark.parametrize("name", CASES)
def test_descend_matches_the_reference(name):
    network, problem, phases, branches = CASES[name]
    model, batch = make_model(**network), make_batch(**problem)
    images, history, _ = model.descend(batch, phases, 0.0)
    expected, runs = reference_run(model, batch, phases=phases)
    assert_close(images, expected, 1e-10)
    assert {Branch(b).name for b in history.steps.branch.numpy().flat} == branches
    for n, records in enumerate(runs):
        branch, *numbers, rise, _ = zip(*records, strict=True)
        taken = [Branch(b).name for b in history.steps.branch.numpy()[:, n]]
        assert taken == [*branch[1:], *["STOPPED"] * (len(taken) + 1 - len(branch))]
        assert_close(history.steps.rise[: len(rise) - 1, n], rise[1:], 1e-8)
        for log, column in zip((history.phi, history.grad_norm, history.epsilon), numbers, strict=True):
            assert_close(log[:, n], np.pad(column, (0, len(log) - len(column)), "edge"), 1e-10)


@pytest.mark.parametrize("name", CASES)
def test_unroll_equals_descend(name):
    network, problem, *_ = CASES[name]
    model, batch = make_model(**network), make_batch(**problem)
    assert_close(model(batch), model.descend(batch, model.phases, 0.0)[0], 1e-12)


def test_the_energy_falls_with_the_safeguard_and_rises_without():
    batch = make_batch()
    for safeguard in (True, False):
        model = make_model(tau=(1e3, 1e3, 1e3), safeguard=safeguard)
        images, history, _ = model.descend(batch, 3, 0.0)
        assert np.all(history.steps.branch == (Branch.SAFEGUARD if safeguard else Branch.LEARNED))
        problems = reference_problems(model.config, values(model), batch)
        for x, (problem, scale) in zip(images.numpy(), problems, strict=True):
            start = problem.adjoint(problem.y)
            assert (problem.phi(x / scale, 2e-3) < problem.phi(start, 2e-3)) == safeguard


def test_the_run_ends_when_every_image_has_stopped():
    """σε is 20 and shrinks by 0.9 a phase, so it passes 15 in the third."""
    _, history, _ = make_model(sigma=1e4, epsilon_tol=15).descend(make_batch(), 50, 0.0)
    assert_close(history.epsilon, 2e-3 * 0.9 ** np.arange(4)[:, None] * np.ones(3), 1e-12)


def test_a_lower_stair_runs_only_its_own_phases():
    model, batch = make_model(), make_batch()
    model.stair.assign(2)
    assert_close(model(batch), make_model(alpha=(1, 0.8), tau=(0.5, 1))(batch), 1e-12)
