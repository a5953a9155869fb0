"""The variant `minimiser`: where it ends, and its derivative against finite differences in float64."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from loa_tf._support.errors import InputError
from loa_tf.models.files import open_model
from loa_tf.network.model import LOANet
from loa_tf.priors.paper import PaperPrior
from loa_tf.recon.simulated import solve
from tests import toy
from tests.network.test_general import loss_and_gradient
from tests.problems import make_model, reference_problems, values, variables
from tests.reference import assert_close, central_difference, make_batch

SMOOTH = {"d": 0.3, "input_gain": 1.0, "a": 1e5, "sigma": 1e-12, "epsilon_tol": 0.0}  # ε never shrinks


def smooth_model(phases, **changes):
    model = make_model(minimiser_phases=phases, **SMOOTH | changes)
    model.log_epsilon.assign(np.log(0.5))
    return model


@pytest.fixture
def on_arrays(monkeypatch):
    """Long runs are quicker in NumPy. The adjoint system is solved to its end."""

    def model(self, numbers, layers):
        kernels = [numbers[f"kernel {n}"] for n in range(self.config.depth)]
        ready = usual(self, numbers, PaperPrior(self.config, kernels, fused=False))
        return replace(ready, steps=replace(ready.steps, adjoint_steps=200, adjoint_damping=0.0))

    usual = LOANet._model
    monkeypatch.setattr(LOANet, "_model", model)
    monkeypatch.setattr("loa_tf.network.base.OnArrays", lambda *_: None)


def test_it_ends_where_scipy_finds_the_minimum_of_the_papers_energy(on_arrays):
    model, batch = smooth_model(300), make_batch((6, 7), images=2)
    ours = solve(model, batch["kspace"], batch["mask"], model.task_weights[batch["task"]])
    for image, (problem, scale) in zip(
        ours.image, reference_problems(model.config, values(model), batch), strict=True
    ):

        def energy(v, problem=problem):
            x = v.view(complex).reshape(6, 7)
            return problem.phi(x, 0.5), problem.grad_phi(x, 0.5).view(float).ravel()

        start = problem.adjoint(problem.y).view(float).ravel()
        theirs = minimize(energy, start, jac=True, method="BFGS", options={"gtol": 1e-9}).x
        assert_close(image, scale * theirs.view(complex).reshape(6, 7), 1e-5)
    assert np.diff(ours.trace.energy).max() <= 0


@pytest.mark.parametrize("coils", [1, 2])
def test_the_gradient_matches_finite_differences(coils, on_arrays):
    model, batch = smooth_model(300), make_batch((6, 7), coils, images=2)
    gradient, rng = loss_and_gradient(model, batch)[1], np.random.default_rng(0)
    for variable, value, part in zip(variables(model), values(model), gradient, strict=True):
        uphill = np.copysign(rng.uniform(0.2, 1, part.shape), part)  # so that no terms cancel

        def loss(h, variable=variable, value=value, uphill=uphill):
            variable.assign(value + h * uphill)
            return np.sum(np.abs(model(batch) - batch["truth"]) ** 2)

        slope = np.sum(part * uphill)
        step = 0.02 / max(slope, 4)  # the loss moves by far more than the solver leaves open, some 1e-6
        assert slope == pytest.approx(central_difference(loss, step), rel=1e-3)
        assert part.any() != any(variable is sizes for sizes in model.log_sizes)  # it takes no learned step
        variable.assign(value)


def test_the_fused_path_has_the_gradient_of_the_keras_path():
    batch = make_batch((6, 7), images=2, dtype="complex64")
    ours, theirs = (
        loss_and_gradient(smooth_model(6, dtype="float32", backend=name), batch) for name in ("auto", "keras")
    )
    assert ours[0] == pytest.approx(theirs[0], rel=1e-3)
    assert_close(*(np.concatenate([part.ravel() for part in run[1]]) for run in (ours, theirs)), 2e-2)


def test_a_trained_file_reconstructs_as_the_model_did(tmp_path):
    model = toy.train(tmp_path, toy.config(method="multitask", network={"minimiser_phases": 5}))
    batch = make_batch((8, 9), dtype="complex64")
    saved = solve(open_model(tmp_path), batch["kspace"], batch["mask"], model.task_weights[batch["task"]])
    assert saved.trace.energy.shape == (3, 6)
    assert_close(saved.image, model(batch), 1e-3)
    assert (model.task_weights != 0.5).all()


def test_algorithm_2_is_refused():
    with pytest.raises(InputError, match="needs the method multitask or conventional"):
        toy.config(network={"minimiser_phases": 5})
