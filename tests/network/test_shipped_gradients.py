"""The implicit gradient with the weights and the settings that ship, against finite differences of the loss.

Training solves with H + δ in place of the Hessian H. That is the exact derivative of another image: the
minimiser of φ + (δ/2) ‖x − x*‖², which is tied to the present minimiser x*. Solved to the end, training's
gradient is that one. Cut short as it ships, it must keep half of that one's size, and point along the untied
one. Along flat directions the untied gradient grows without
bound, so no bound on its size is true. `pytest -s` prints the figures that docs/method.md gives.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import loa_tf
from loa_tf.datasets.phantoms import phantom
from loa_tf.models.files import read_model
from loa_tf.network.history import problem
from loa_tf.network.model import LOANet
from loa_tf.priors.fused.sweep import BUILDS
from loa_tf.priors.ridges.arrays import shapes
from reproduce.experiments.variants import MINIMISER_PHASES
from tests.network.test_general import loss_and_gradient
from tests.reference import central_difference

pytestmark = pytest.mark.skipif(not BUILDS, reason="the shipped settings include the C kernel")
SHAPE, DIRECTIONS = (32, 32), 6


def general():
    """The network, the shipped file of its weights, the names of θ and ω in that, and the noise."""
    file = read_model("general")
    return loa_tf.load_model("general", "fused"), file, [*shapes(file.config), "omega"], 0.02


def minimiser():
    file = read_model("t1")
    network = LOANet(
        file.tasks, config=replace(file.config, minimiser_phases=MINIMISER_PHASES), backend="fused"
    )
    network.load_weights(file.path)
    names = [f"{part} {n}" for n in range(3) for part in ("real", "imag")]
    return network, file, [*names, "log_alpha", "log_tau", "log_epsilon", "omega"], 0.0


@pytest.mark.parametrize(("make", "least_cosine"), [(general, 0.8), (minimiser, 0.95)])
def test_it_is_the_damped_gradient_and_points_along_the_true_one(make, least_cosine):
    (network, file, names, noise), rng = make(), np.random.default_rng(0)
    truth, mask = phantom(SHAPE, 1, "t1", 0), loa_tf.draw_mask("radial:40", SHAPE)
    kspace = loa_tf.simulate(truth, mask, noise=noise).reshape(1, 1, *SHAPE)
    batch = {
        "kspace": kspace,
        "mask": mask[None],
        "task": np.zeros(1, np.int32),
        "truth": truth + np.complex64(0),
    }
    scan = problem(batch, 0).normalised(np.dtype(complex))
    batch["noise"] = np.float32([noise * scan.unit])

    def minimiser_at(h, direction, start, damping=0.0):
        """In float64, by SciPy, and to the end."""
        weights = {name: w + h * np.float64(direction.get(name, 0)) for name, w in file.weights.items()}
        model = file.family.build(file.config, weights, False)
        energy = model.energy(scan, expit(weights["omega"][0]))

        def phi(v):
            point = energy.start(noise or model.schedule.epsilon, v.view(complex).reshape(1, *SHAPE))
            moved = v - start.view(float).ravel()
            return point.phi + damping / 2 * moved @ moved, point.grad_phi.view(
                float
            ).ravel() + damping * moved

        options = {"ftol": 0, "gtol": 1e-8, "maxiter": 1500}
        r = minimize(phi, start.view(float).ravel(), jac=True, method="L-BFGS-B", options=options)
        return r.x.view(complex).reshape(1, *SHAPE), model.recipe.keeps_samples

    def loss(h, direction, damping):
        x, keeps_samples = minimiser_at(h, direction, limit, damping)
        x = x - keeps_samples * scan.operator.adjoint(scan.operator.forward(x) - scan.y)
        return np.sum(np.abs(scan.unit * x - truth) ** 2)

    def compared(network, true):
        """The cosine with this gradient and the ratio of their sizes, along the directions."""
        gradient = loss_and_gradient(network, batch)[1]
        ours = np.array([sum(map(np.vdot, gradient, direction.values())) for direction in directions])
        sizes = np.linalg.norm(ours), np.linalg.norm(true)
        print(f"{make.__name__}: cosine {ours @ true / np.prod(sizes):.4f}, size {sizes[0] / sizes[1]:.2f}")
        return ours @ true / np.prod(sizes), sizes[0] / sizes[1]

    limit, _ = minimiser_at(0, {}, network.descend(batch).image.numpy().astype(complex) / scan.unit)
    directions = [
        {name: rng.standard_normal(file.weights[name].shape) for name in names} for _ in range(DIRECTIONS)
    ]
    true, damped = (
        np.array([central_difference(partial(loss, direction=d, damping=damping), 1e-4) for d in directions])
        for damping in (0.0, network.snapshot().steps.adjoint_damping)
    )
    cosine, size = compared(network, damped)
    assert cosine > least_cosine and 0.5 < size < 1.5 and compared(network, true)[0] > least_cosine
    if make is not minimiser:
        network.stair.assign(1000)
        for damping, exact in ((network.config.adjoint_damping, damped), (0.0, true)):
            network.config = replace(
                network.config, training_tolerance=1e-5, adjoint_steps=300, adjoint_damping=damping
            )
            assert compared(network, exact) == pytest.approx((1, 1), abs=0.01)
