"""A mask and its k-space, brought to agree."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from loa_tf._support.errors import InputError
from loa_tf.files import Scan, read_mask
from loa_tf.files.sampling import measured_points
from loa_tf.physics.masks import draw_mask
from tests.scans import full_scan, lines

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = (48, 48)
COLUMN = np.arange(48)
FULL = full_scan(SHAPE, 2, 2, noise=0.01).kspace
SPECS = ["radial:10", "radial:40", "cartesian:25", "poisson:20", "poisson:60", "equispaced:25"]


def test_the_mask_is_reconciled_with_the_kspace():
    mask = lines(SHAPE, 3)
    scan = Scan(FULL * mask)
    for given in (None, mask, np.ones(SHAPE)):
        assert_array_equal(measured_points(scan, given)[0], mask)
    assert_array_equal(measured_points(scan, lines(SHAPE, 6))[0], lines(SHAPE, 6))
    with pytest.raises(InputError, match="transposed"):
        measured_points(scan, mask.T)
    with pytest.raises(InputError, match="does not match"):
        measured_points(scan, draw_mask("radial:30", SHAPE))


@pytest.mark.parametrize("coils", [1, 2])
@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize(
    "measured", [COLUMN >= 18, COLUMN < 36, COLUMN[:, None] >= 9, COLUMN != 10, ~np.eye(48, dtype=bool)]
)
def test_lines_never_measured_are_not_measured_zeros(measured, stated, coils):
    measured = np.broadcast_to(measured, SHAPE)
    scan = Scan(FULL[:, :coils] * measured, measured if stated else None)
    assert_array_equal(measured_points(scan, lines(SHAPE))[1], lines(SHAPE) & measured)


def test_zero_padding_and_samples_that_happen_to_be_zero_stay_measured():
    kspace = np.round(100 * FULL[:, :1]) / 100 * (abs(COLUMN - 23.5) < 16)
    assert not kspace[0, 0, :, 8:40:2].all()
    assert_array_equal(measured_points(Scan(kspace), lines(SHAPE))[0], lines(SHAPE))


def test_a_full_scan_that_lost_a_block_of_lines_can_be_undersampled():
    measured = (COLUMN < 6) | (COLUMN > 13)
    with pytest.warns(UserWarning, match="not the pattern that was measured"):
        points = measured_points(Scan(FULL * measured), lines(SHAPE))
    assert_array_equal(points[0], lines(SHAPE) & measured)


def test_a_mask_in_the_file_gives_way_to_one_that_is_given():
    scan = Scan(FULL, lines(SHAPE, 3))
    assert_array_equal(measured_points(scan)[0], lines(SHAPE, 3))
    assert_array_equal(measured_points(scan, lines(SHAPE, 2))[0], lines(SHAPE, 2))
    with pytest.warns(UserWarning, match="not the pattern that was measured"):
        points = measured_points(Scan(FULL * scan.mask, scan.mask), lines(SHAPE, 2))
    assert_array_equal(points[0], lines(SHAPE, 6))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("shape", [(64, 64), (45, 71), (160, 180)])
def test_inverted_and_cornered_masks(saved, spec, shape):
    mask = draw_mask(spec, shape)
    assert_array_equal(read_mask(saved(mask)), mask)
    with pytest.warns(UserWarning, match="array.npy.* may be inverted"):
        read_mask(saved(~mask))
    if spec != "poisson:60":
        with pytest.warns(UserWarning, match="array.npy had zero frequency at the corner"):
            assert_array_equal(read_mask(saved(np.fft.ifftshift(mask))), mask)


@pytest.mark.filterwarnings("ignore:.*may be inverted")
def test_a_cornered_mask_can_be_left(saved):
    mask = np.fft.ifftshift(draw_mask("poisson:20", SHAPE))
    assert_array_equal(read_mask(saved(mask), guess=False), mask)


@pytest.mark.parametrize("spec", SPECS)
def test_undersampled_kspace_settles_an_inverted_mask(spec):
    mask = draw_mask(spec, SHAPE)
    with pytest.warns(UserWarning) as caught:
        assert_array_equal(measured_points(Scan(FULL * mask), ~mask)[0], mask)
    assert any("inverted" in str(warning.message) for warning in caught)
