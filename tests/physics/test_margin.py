"""The calibration's margin along the readout."""

import numpy as np
import pytest

from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.margin import centre_with_margins, margins
from tests import reference
from tests.reference import assert_close, complex_normal
from tests.scans import lines


@pytest.mark.parametrize("shape", [(40, 37), (45, 20)])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_centre_is_that_of_the_padded_image(shape, axis):
    images, mask = complex_normal(np.random.default_rng(0), (2, *shape)), lines(shape, 2, 8)
    padded, longer = np.pad(images, [(0, 0), (3, 3), (0, 0)]), mask[[0] * (shape[0] + 6)]
    if axis:
        images, mask, padded, longer = (each.swapaxes(-1, -2) for each in (images, mask, padded, longer))
    margin = margins([mask], 0.07)
    ours = centre_with_margins(reference.fourier(images), mask, *margin).on_grid()
    theirs = Centre.of_grid(reference.fourier(padded), longer).on_grid()
    assert margin[axis] == 3 and np.array_equal(ours[1], theirs[1])
    assert_close(ours[0], theirs[0], 1e-5)


def test_only_long_lines_through_the_whole_centre_get_one():
    mask, rows = lines((80, 60), 2, 24), np.arange(80)[:, None]
    assert margins([mask, mask & (rows >= 20)], 0.1) == (8, 0)
    assert margins([lines((80, 60), 999, 24).T], 0.1) == (0, 8)
    for other in (mask & (rows >= 30), mask & (abs(rows - 40) < 18), mask & (rows % 2 == 0), mask & False):
        assert margins([mask, other], 0.1) == (0, 0)
