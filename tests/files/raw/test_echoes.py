"""Partial, reversed and echo-planar readouts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import mrd_encoding, mrd_line, write_mrd
from loa_tf.files.arrays import hdf5
from loa_tf.files.records import Request
from tests.files.raw.signals import delayed, kspace_of, mrd_lines, noted, oversampled

SHAPE = (32, 20)
KSPACE, ALL, ENCODING = kspace_of(SHAPE), range(20), mrd_encoding(SHAPE)


def without_first(rows, kspace=KSPACE):
    return kspace * (np.arange(kspace.shape[1]) >= rows)[:, None]


@pytest.mark.parametrize("missing", [2, 8, 11])
@pytest.mark.parametrize("is_padded", [True, False])
def test_partial_echo(read_mrd, missing, is_padded):
    encoding = mrd_encoding((32 if is_padded else 32 - missing, 20), SHAPE, field=(64, 60, 5))
    scan = read_mrd(mrd_lines(KSPACE[:, missing:], ALL, center_sample=16 - missing), encoding)
    assert_array_equal(scan.kspace[0], without_first(missing))
    assert_array_equal(scan.mask, without_first(missing, np.ones((1, *SHAPE))))


def test_an_oversampled_partial_echo_whose_matrix_counts_only_its_samples(read_mrd):
    lines = mrd_lines(oversampled(KSPACE)[:, 16:], ALL, center_sample=16)
    scan = read_mrd(lines, mrd_encoding((48, 20), SHAPE, field=(128, 60, 5)))
    assert_array_equal(scan.mask, without_first(8, np.ones((1, *SHAPE))))
    error = np.linalg.norm(scan.kspace[0] - without_first(8)) / np.linalg.norm(KSPACE)
    assert error < 0.02  # the echo's cut edge rings beyond the field that is kept


@pytest.mark.parametrize(("before", "after"), [(0, 6), (2, 4), (9, 5)])
def test_samples_to_discard_are_no_measurements(read_mrd, before, after):
    filled = np.pad(KSPACE[:, 6:], ((0, 0), (before, after), (0, 0)), constant_values=1e3)
    lines = mrd_lines(filled, ALL, center_sample=10 + before, discard_pre=before, discard_post=after)
    assert_array_equal(read_mrd(lines, ENCODING).kspace[0], without_first(6))


def test_a_full_line_is_placed_by_its_stated_echo(read_mrd):
    scan = read_mrd(mrd_lines(np.roll(KSPACE, -3, axis=1), ALL, center_sample=13), ENCODING)
    assert_array_equal(scan.kspace[0], without_first(3))


@pytest.mark.parametrize("stated", [0, 8, 15, 31])
def test_a_stated_echo_that_the_samples_contradict(read_mrd, stated):
    scan = read_mrd(mrd_lines(KSPACE, ALL, center_sample=stated), ENCODING)
    assert_array_equal(scan.kspace[0], KSPACE)
    assert noted(scan, f"found at sample 16, not {stated}") == (stated > 0)


@pytest.mark.parametrize(("missing", "stated"), [(8, 23 - 8), (8, 8), (8, 16), (5, 15), (0, 15), (0, 16)])
def test_the_reversed_echo_of_a_bipolar_scan(read_mrd, missing, stated):
    """Its echo is stored sample 15. Writers also count it after turning the line round, or one too far."""
    lines = mrd_lines(2 * KSPACE[:, missing:], ALL, center_sample=16 - missing)
    lines += mrd_lines(KSPACE[:, missing:][:, ::-1], ALL, "REVERSE", center_sample=stated, contrast=1)
    scan = read_mrd(lines, ENCODING, volume=1)
    assert_array_equal(scan.kspace[0], without_first(missing))
    assert noted(scan, "was found at") == (stated != 15)


@pytest.mark.parametrize("roll", [0, 1])
@pytest.mark.parametrize("stated", [15, 16])
@pytest.mark.parametrize("chosen", [ALL, [0, 2, 4, 6, 7, 8, 9, 10, 11, 12, 14, 16, 18]])
def test_every_other_line_reversed(read_mrd, roll, stated, chosen):
    backward = np.roll(KSPACE[:, ::-1], roll, axis=1)
    lines = mrd_lines(KSPACE, chosen[::2]) + mrd_lines(
        backward, chosen[1::2], "REVERSE", center_sample=stated
    )
    scan = read_mrd(lines, ENCODING)
    assert_array_equal(scan.kspace[0, :, 1:][..., chosen], KSPACE[:, 1:, chosen])
    assert noted(scan, "was found at") == (stated != 15 + roll)


def test_the_header_stands_if_guessing_is_turned_off(tmp_path):
    path = write_mrd(tmp_path / "raw.h5", mrd_lines(KSPACE, ALL, center_sample=15), ENCODING)
    stored = hdf5.read(path, Request("kspace", may_guess=False))
    assert_array_equal(stored.array[0, :, 1:], KSPACE[:, :-1])


def test_navigators_remove_each_slice_s_ghost(read_mrd):
    lines = []
    for number, (delay, phase) in enumerate([(0.7, 0.4), (-1.6, -2.5)]):
        backward = delayed(KSPACE, delay, phase)[:, ::-1]
        forward, reverse = {"slice": number}, {"slice": number, "center_sample": 15}
        lines += [mrd_line(KSPACE[..., 10], 10, "PHASECORR_DATA", **forward)] * 2
        lines += [mrd_line(backward[..., 10], 10, "PHASECORR_DATA", "REVERSE", **reverse)]
        lines += mrd_lines(KSPACE, ALL[::2], **forward) + mrd_lines(backward, ALL[1::2], "REVERSE", **reverse)
    scan = read_mrd(lines, ENCODING)
    assert_allclose(scan.kspace, [KSPACE, KSPACE], atol=1e-4)
    assert noted(scan, "Echo-planar")
