"""Each way of storing the lines for coil maps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import mrd_encoding, mrd_line
from tests.files.raw.signals import ifft, kspace_of, mrd_lines, only, oversampled

SHAPE = (16, 32)
KSPACE, REFERENCE = kspace_of(SHAPE), 3j * kspace_of(SHAPE, seed=1)
EVEN, ODD, CENTRE = range(0, 32, 2), range(1, 32, 2), range(10, 22)
FLAG, BOTH = "PARALLEL_CALIBRATION", "PARALLEL_CALIBRATION_AND_IMAGING"


@pytest.mark.parametrize("mode", ["embedded", None, "separate"])
@pytest.mark.parametrize("flags", [(BOTH,), (BOTH, FLAG), ()])
def test_lines_that_fill_the_centre_s_gaps_are_part_of_the_image(read_mrd, mode, flags):
    lines = mrd_lines(KSPACE, [c for c in EVEN if c not in CENTRE])
    lines += mrd_lines(KSPACE, CENTRE[::2], *flags) + mrd_lines(KSPACE, CENTRE[1::2], FLAG)
    scan = read_mrd(lines, mrd_encoding(SHAPE, mode=mode))
    assert_array_equal(scan.kspace[0], only(KSPACE, [*EVEN, *CENTRE]))
    assert scan.calibration is None


@pytest.mark.parametrize("mode", ["separate", "external", "embedded", None])
@pytest.mark.parametrize(
    ("chosen", "first"), [(CENTRE, 0), (CENTRE, 10), (range(4, 28), 4), (range(12, 28), 0)]
)
def test_a_reference_scan_stays_out_of_the_image(read_mrd, mode, chosen, first):
    lines = mrd_lines(REFERENCE, chosen, FLAG, first=first) + mrd_lines(KSPACE, EVEN)
    scan = read_mrd(lines, mrd_encoding(SHAPE, mode=mode))
    assert_array_equal(scan.kspace[0], only(KSPACE, EVEN))
    assert_array_equal(scan.calibration[0], only(REFERENCE, chosen))


def test_a_reference_scan_with_its_own_counter_is_no_volume(read_mrd):
    scan = read_mrd(mrd_lines(REFERENCE, CENTRE, FLAG, set=1) + mrd_lines(KSPACE, EVEN), mrd_encoding(SHAPE))
    assert_array_equal(scan.calibration[0], only(REFERENCE, CENTRE))


@pytest.mark.parametrize("is_oversampled", [(False, False), (True, False), (False, True)])
def test_a_reference_scan_in_its_own_encoding(read_mrd, is_oversampled):
    image, reference = (
        oversampled(k) if o else k for k, o in zip((KSPACE, REFERENCE), is_oversampled, strict=True)
    )
    lines = mrd_lines(reference, CENTRE, FLAG, first=10, encoding_space_ref=1) + mrd_lines(image, EVEN)
    own = mrd_encoding((reference.shape[1], 12), field=(2 * reference.shape[1], 96, 5))
    scan = read_mrd(lines, mrd_encoding(image.shape[1:], SHAPE, mode="separate"), own)
    assert_allclose(scan.calibration[0], only(REFERENCE, CENTRE), atol=1e-5)


def test_a_reference_scan_of_another_field_is_not_used(read_mrd):
    lines = mrd_lines(REFERENCE, CENTRE, FLAG, first=10, encoding_space_ref=1) + mrd_lines(KSPACE, EVEN)
    with pytest.warns(UserWarning, match="another field of view"):
        assert read_mrd(lines, mrd_encoding(SHAPE), mrd_encoding((16, 12))).calibration is None


@pytest.mark.parametrize("counter", ["repetition", "phase", "contrast", "set"])
@pytest.mark.parametrize("factor", [2, 3])
def test_interleaved_volumes_calibrate_together(read_mrd, counter, factor):
    lines = [x for n in range(factor) for x in mrd_lines(KSPACE, range(n, 32, factor), BOTH, **{counter: n})]
    scan = read_mrd(lines, mrd_encoding(SHAPE, mode="interleaved"), volume=1)
    assert_array_equal(scan.kspace[0], only(KSPACE, range(1, 32, factor)))
    assert_array_equal(scan.calibration[0], KSPACE)


def test_interleaved_frames_do_not_mix_echoes(read_mrd):
    lines = [
        line
        for echo, kspace in enumerate((KSPACE, REFERENCE))
        for frame, chosen in enumerate((EVEN, ODD))
        for line in mrd_lines(kspace, chosen, contrast=echo, repetition=frame)
    ]
    assert_array_equal(read_mrd(lines, mrd_encoding(SHAPE), volume=2).calibration[0], REFERENCE)


def test_a_frame_without_a_centre_borrows_that_of_the_first(read_mrd):
    lines = (
        mrd_lines(KSPACE, EVEN)
        + mrd_lines(KSPACE, CENTRE[1::2], FLAG)
        + mrd_lines(REFERENCE, EVEN, repetition=1)
    )
    scan = read_mrd(lines, mrd_encoding(SHAPE, mode="embedded"), volume=1)
    assert_array_equal(scan.calibration[0], only(KSPACE, [*EVEN, *CENTRE]))


def test_a_reference_scan_in_three_dimensions(read_mrd):
    kspace, block = kspace_of((4, 14, 12)), np.pad(np.ones((8, 8), bool), ((3, 3), (2, 2)))
    lines = [
        mrd_line(2 * kspace[..., y, z], y - 3, FLAG, kspace_encode_step_2=z - 2)
        for y, z in np.argwhere(block)
    ]
    lines += [mrd_line(kspace[..., y, z], y, kspace_encode_step_2=z) for y, z in np.ndindex(14, 12) if y % 2]
    scan = read_mrd(lines, mrd_encoding((4, 14, 12), mode="separate"))
    assert_allclose(scan.calibration, 2 * ifft(kspace, (1,)).swapaxes(0, 1) * block, atol=1e-5)
