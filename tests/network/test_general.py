"""The `general` model in Keras: the derivative of a minimiser, against finite differences in float64."""

from dataclasses import replace

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.models.base import Model
from loa_tf.models.files import open_model
from loa_tf.models.general import general_model
from loa_tf.models.minimiser import Minimising
from loa_tf.network.general import NUMBERS, GeneralNet
from loa_tf.network.storage import save_model
from loa_tf.priors.ridges import RidgePrior
from loa_tf.settings.config import RidgeConfig
from loa_tf.solver.record import Solution
from tests.problems import TASKS, values, variables
from tests.reference import assert_close, central_difference, complex_normal, make_batch

EXACT = RidgeConfig(radius=1, filters=4, groups=4, experts=4, phases=500, training_tolerance=1e-7)


def loss_and_gradient(model, batch):
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(tf.abs(model(batch) - batch["truth"]) ** 2)
    gradient = tape.gradient(
        loss, [variable.value for variable in variables(model)], unconnected_gradients="zero"
    )
    return float(loss), [np.asarray(tf.convert_to_tensor(part)) for part in gradient]


def exact_response(steps, energy, scale, x, b):
    """H⁻¹b by the whole matrix. Training's own is rough, and tests/solver holds it to H."""

    def column(v):
        bend = central_difference(lambda h: energy.prior(x + h * v, scale)[1])
        return (energy.operator.gram(v) + energy.weight * bend).view(float).ravel()

    hessian = [column(v.view(complex).reshape(x.shape)) for v in np.eye(2 * x.size)]
    return np.linalg.solve(hessian, b.view(float).ravel()).view(complex).reshape(x.shape)


class Polished(Model):
    """Rounding stops the descent tests at a gradient of about 1e-7. A Newton step goes on from there."""

    def solve(self, problem, weight):
        (x, trace), energy = super().solve(problem, weight), self.energy(problem, weight)
        slope = energy.start(problem.noise, x).grad_phi
        return Solution(x - exact_response(self.steps, energy, problem.noise, x, slope), trace)


def noisy_batch(**options):
    return make_batch((6, 7), images=2, **options) | {"noise": np.array([0.3, 0.5])}


@pytest.mark.parametrize("coils", [1, 2])
def test_the_implicit_gradient_matches_finite_differences(coils, monkeypatch):
    def on_arrays(self, numbers, layers):
        """The many exact solves are quicker in NumPy."""
        prior = RidgePrior(**{name: numbers[name] for name in NUMBERS}, fused=False)
        return Polished(**vars(general_model(EXACT, prior)))

    monkeypatch.setattr(Minimising, "response", exact_response)
    monkeypatch.setattr(GeneralNet, "_model", on_arrays)
    monkeypatch.setattr("loa_tf.network.base.OnArrays", lambda *_: None)
    model, batch = GeneralNet(TASKS, config=EXACT, backend="keras", dtype="float64"), noisy_batch(coils=coils)
    start, gradient = values(model), loss_and_gradient(model, batch)[1]

    rng = np.random.default_rng(0)
    for variable, value, part in zip(variables(model), start, gradient, strict=True):
        uphill = np.copysign(rng.uniform(0.2, 1, part.shape), part)  # so that no terms cancel

        def loss(h, variable=variable, value=value, uphill=uphill):
            variable.assign(value + h * uphill)
            return np.sum(np.abs(model(batch) - batch["truth"]) ** 2)

        assert np.sum(part * uphill) == pytest.approx(central_difference(loss, 1e-5), rel=1e-4)
        variable.assign(value)


def test_the_fused_path_has_the_gradient_of_the_keras_path():
    config = replace(EXACT, phases=8)
    batch = noisy_batch(dtype="complex64")
    batch["noise"] = batch["noise"].astype(np.float32)
    ours, theirs = (
        loss_and_gradient(GeneralNet(TASKS, config=config, backend=b), batch) for b in ("auto", "keras")
    )
    assert ours[0] == pytest.approx(theirs[0], rel=1e-3)
    for actual, expected in zip(ours[1], theirs[1], strict=True):
        assert_close(actual, expected, 2e-2)


def test_a_file_read_without_keras_has_the_layers_prior(tmp_path):
    rng = np.random.default_rng(0)
    model = GeneralNet(
        TASKS, config=RidgeConfig(radius=3, filters=8, groups=12, experts=4), backend="keras", dtype="float64"
    )
    for variable in model.theta:
        variable.assign_add(0.3 * rng.standard_normal(variable.shape))
    save_model(model, tmp_path / "model.keras")
    x = complex_normal(rng, (2, 5, 9))
    value, gradient = model.regulariser(x, np.full(2, 0.2))
    plain = open_model(tmp_path / "model.keras").prior(x, 0.2)
    assert_close(plain[0], np.sum(value), 1e-10)
    assert_close(plain[1], gradient, 1e-10)
