"""Algorithm 1 in float64, against the NumPy reference."""

import numpy as np
import pytest

from loa_tf.models.files import open_model
from loa_tf.network.history import problem
from loa_tf.network.storage import save_model
from loa_tf.solver.problem import Stop
from loa_tf.solver.trace import Branch
from tests.problems import make_model, reference_problems, reference_run, values
from tests.reference import assert_close, make_batch

CASES = {  # the network, the batch, the phases, and the branches that must occur
    "learned steps": ({}, {}, 3, {"LEARNED"}),
    "past the trained phases": ({}, {"shape": (7, 7)}, 5, {"LEARNED"}),
    "the energy would rise": ({"tau": (1e3, 1e3, 1e3)}, {}, 3, {"SAFEGUARD"}),
    "the step is too short": ({"alpha": (1e-4, 1), "tau": (1e-4, 1)}, {}, 2, {"SAFEGUARD", "LEARNED"}),
    "the descent is too small": ({"a": 1.5, "alpha": (1,), "tau": (1.3,)}, {}, 1, {"SAFEGUARD"}),
    "a long line search": ({"alpha": (300, 1), "tau": (300, 1), "rho": 0.7}, {}, 2, {"SAFEGUARD", "LEARNED"}),
    "coils": ({"tau": (1, 60, 15)}, {"coils": 3, "shape": (8, 11)}, 4, {"SAFEGUARD", "LEARNED"}),
    "images stop apart": ({"sigma": 130, "epsilon_tol": 0.22}, {}, 5, {"LEARNED"}),
    "momentum": ({"beta_start": 0.6}, {}, 5, {"LEARNED"}),
    "momentum after a rejection": (
        {"beta_start": 0.6, "tau": (1, 60, 1)},
        {"coils": 2},
        4,
        {"SAFEGUARD", "LEARNED"},
    ),
    "another network": ({"filters": 3, "depth": 2, "kernel_size": 5, "d": 0.01}, {}, 2, {"LEARNED"}),
}


def descend(model, batch, phases=None):
    """Each image's steps, on data with a peak of 1, and that peak."""
    for n, task in enumerate(batch["task"]):
        scaled = problem(batch, n).normalised(model.dtype)
        yield list(model.descend(scaled, model.weights.values[task], Stop(phases))), scaled.unit


@pytest.mark.parametrize("name", CASES)
def test_by_numpy_and_by_the_layers_it_matches_the_reference(name, tmp_path):
    settings, data, phases, branches = CASES[name]
    network, batch = make_model(**settings), make_batch(**data)
    images, runs = reference_run(network, batch, phases=phases)
    assert {record.branch for records in runs for record in records[1:]} == branches
    save_model(network, tmp_path / "model.keras")
    for model in (open_model(tmp_path / "model.keras"), network.snapshot()):
        for (steps, peak), image, records in zip(descend(model, batch, phases), images, runs, strict=True):
            branch, *numbers, rise, _ = zip(*records, strict=True)
            assert_close(peak * steps[-1].point.x[0], image, 1e-10)
            assert [step.branch.name for step in steps] == list(branch)
            assert_close([step.rise for step in steps], rise, 1e-8)
            for field, column in zip(("phi", "grad_norm", "epsilon"), numbers, strict=True):
                assert_close([getattr(step.point, field) for step in steps], column, 1e-10)


def test_images_stop_apart():
    settings, data, phases, _ = CASES["images stop apart"]
    runs = descend(make_model(**settings).snapshot(), make_batch(**data), phases)
    assert len({len(steps) for steps, _ in runs}) > 1


@pytest.mark.parametrize("safeguard", [True, False])
def test_the_energy_falls_with_the_safeguard_and_rises_without(safeguard):
    model, batch = make_model(tau=(1e3, 1e3, 1e3), safeguard=safeguard), make_batch()
    problems = reference_problems(model.config, values(model), batch)
    for (steps, _), (energy, _) in zip(descend(model.snapshot(), batch), problems, strict=True):
        assert {step.branch for step in steps[1:]} == {Branch.SAFEGUARD if safeguard else Branch.LEARNED}
        first, last = (energy.phi(step.point.x[0], 2e-3) for step in (steps[0], steps[-1]))
        assert (last < first) == safeguard


def test_the_run_ends_by_the_stopping_rule():
    """σε is 20 and shrinks by 0.9 a phase, so it passes 15 in the third."""
    for steps, _ in descend(make_model(sigma=1e4, epsilon_tol=15).snapshot(), make_batch(), 50):
        assert_close([step.point.epsilon for step in steps], 2e-3 * 0.9 ** np.arange(4), 1e-12)


def test_a_search_that_finds_nothing_stalls_and_ends_the_run_once_no_phase_can_differ():
    """No step can lower φ by a million million times its squared length."""
    for steps, _ in descend(make_model(a=1e-12).snapshot(), make_batch(images=1), 50):
        assert [step.branch for step in steps] == [Branch.START, *[Branch.STALLED] * 3]
        assert all(step.point is steps[0].point for step in steps)


def test_a_lower_stair_runs_only_its_own_phases():
    model, batch = make_model(), make_batch()
    model.stair.assign(2)
    assert_close(model(batch), make_model(alpha=(1, 0.8), tau=(0.5, 1))(batch), 1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_differentiable_run_gives_the_references_images(name):
    settings, data, *_ = CASES[name]
    model, batch = make_model(**settings), make_batch(**data)
    assert_close(model(batch), reference_run(model, batch)[0], 1e-10)


@pytest.mark.parametrize("backend", ["keras", "auto"])
def test_the_differentiable_run_has_the_solvers_iterates_though_long_steps_amplify_rounding(backend):
    """α = 5 multiplies an error in the measured samples by 4 a phase."""
    model = make_model((5,) * 12, (1,) * 12, "float32", backend, safeguard=False, depth=1)
    batch = make_batch(images=1, dtype="complex64")
    _, scaled, (peak,) = model._normalised(batch)
    scaled = {name: np.asarray(tensor) for name, tensor in scaled.items()}
    *_, last = model.snapshot().descend(problem(scaled, 0), scaled["weight"][0])
    assert_close(model(batch), float(peak) * np.asarray(last.point.x), 2e-7)
