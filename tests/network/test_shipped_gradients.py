"""The implicit gradient with the weights and the settings that ship, against finite differences of the loss.

Training stops early and solves for H⁻¹b roughly, so its gradient is only near the true one. With both
solved to the end it is exact, as `test_general.py` and `test_minimiser.py` show.
"""

from dataclasses import replace

import numpy as np
import pytest

import loa_tf
from loa_tf.datasets.phantoms import phantom
from loa_tf.network.model import LOANet
from loa_tf.priors.fused.sweep import BUILDS
from reproduce.experiments.variants import MINIMISER_PHASES
from tests.network.test_general import loss_and_gradient
from tests.problems import values, variables
from tests.reference import central_difference

pytestmark = pytest.mark.skipif(not BUILDS, reason="takes minutes without the C kernel")
DIRECTIONS = 12


def general():
    return loa_tf.load_model("general", "fused"), 0.02


def minimiser():
    start = loa_tf.load_model("t1")
    model = LOANet(replace(start.config, minimiser_phases=MINIMISER_PHASES), start.tasks, backend="fused")
    model.set_weights(start.get_weights())
    return model, 0.0


@pytest.mark.parametrize(("make", "least_cosine"), [(general, 0.95), (minimiser, 0.75)])
def test_it_points_along_the_true_gradient_and_has_its_size(make, least_cosine):
    (model, noise), rng = make(), np.random.default_rng(0)
    truth = phantom((40, 40), 2, "t1", 0)
    truth, mask = truth / truth.max(), loa_tf.draw_mask("radial:30", (40, 40))
    batch = {
        "kspace": loa_tf.simulate(truth, mask, noise=noise).reshape(2, 1, 40, 40),
        "mask": np.stack([mask] * 2),
        "noise": np.full(2, noise, np.float32),
        "task": np.zeros(2, np.int32),
        "truth": truth.astype(np.complex64),
    }
    start, gradient = values(model), loss_and_gradient(model, batch)[1]

    def loss(h, direction):
        for variable, value, change in zip(variables(model), start, direction, strict=True):
            variable.assign(value + h * change)
        return np.sum(np.abs(model(batch) - batch["truth"]) ** 2)

    directions = [[rng.standard_normal(value.shape) for value in start] for _ in range(DIRECTIONS)]
    ours = np.array([sum(map(np.vdot, gradient, direction)) for direction in directions])
    for H in (1e-2,3e-3,1e-3):
      true = np.array([central_difference(lambda h, d=d: loss(h, d), H) for d in directions])
      sizes = np.linalg.norm(ours), np.linalg.norm(true)
      print(H, ours @ true / np.prod(sizes), sizes)
    assert ours @ true / np.prod(sizes) > least_cosine
    assert 0.5 < sizes[0] / sizes[1] < 2
