"""The paper's network on two sets of maps."""

import numpy as np
import pytest

from loa_tf.models.files import open_model
from loa_tf.physics.operators.cartesian import Sense
from tests.reference import assert_close, complex_normal


@pytest.mark.parametrize("width", [6, 7])
def test_its_prior_sees_the_two_images_as_the_object_lay(width):
    """What folded into the field meets the first image at both of its edges."""
    rng, model = np.random.default_rng(0), open_model("t1")
    operator = Sense(rng.random((5, width)) < 0.5, complex_normal(rng, (2, 3, 5, width)).astype(np.complex64))
    start = next(model.descend(operator, complex_normal(rng, (3, 5, width)).astype(np.complex64), 0.5)).point

    def side_by_side(x):
        cut = width // 2
        return np.hstack([x[0][:, cut:], x[1], x[0][:, :cut]])[None]

    value, gradient = model.prior(side_by_side(start.x), model.epsilon)
    assert start.phi == pytest.approx(start.f + 0.5 * value, rel=1e-12)
    assert_close(side_by_side(start.grad_phi), side_by_side(start.grad_f) + 0.5 * gradient, 1e-6)
