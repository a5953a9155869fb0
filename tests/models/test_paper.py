"""The paper's network on two sets of maps."""

import numpy as np
import pytest

from loa_tf.models.files import open_model
from loa_tf.priors.combined import SideBySide
from tests.reference import assert_close, complex_normal


@pytest.mark.parametrize("width", [6, 7])
def test_its_prior_sees_the_two_images_as_the_object_lay(width):
    """What folded into the field meets the first image at both of its edges."""
    prior, x = open_model("t1").prior, complex_normal(np.random.default_rng(0), (2, 5, width))

    def side_by_side(x):
        return np.hstack([x[0][:, width // 2 :], x[1], x[0][:, : width // 2]])

    (value, gradient), expected = SideBySide(prior)(x, 1e-3), prior(side_by_side(x), 1e-3)
    assert value == expected[0]
    assert_close(side_by_side(gradient), expected[1], 0)
