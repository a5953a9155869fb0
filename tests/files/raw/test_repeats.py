"""Lines that come more than once: averages that drift, diffusion shots, phase cycles, and unlabelled ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.raw_files import mrd_encoding, mrd_line
from loa_tf import InputError
from tests.files.raw.signals import fft, ifft, kspace_of, mrd_lines, noted, only
from tests.off_grid.signals import POINTS, SIDES, scan_of

SHAPE = (32, 20)
KSPACE, ALL, ENCODING = kspace_of(SHAPE), range(20), mrd_encoding(SHAPE)


def turned(degrees, kspace=KSPACE):
    return kspace * np.exp(1j * np.radians(degrees))


def noise(level, seed):
    return np.random.default_rng(seed).normal(0, level, (*KSPACE.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("is_labelled", [True, False])
def test_each_slice_s_averages_are_turned_to_its_first(read_mrd, is_labelled):
    drifts, lines = np.array([[0, 50, 180], [20, -40, -100]]), []
    for (number, average), degrees in np.ndenumerate(drifts):
        lines += mrd_lines(turned(degrees), ALL, slice=number, average=average * is_labelled)
    scan = read_mrd(lines, ENCODING)
    assert_allclose(scan.kspace, [KSPACE, turned(20)], atol=1e-4)
    assert noted(scan, "drifted by up to 180°")
    plain = read_mrd(lines, ENCODING, correct=False)
    assert_allclose(plain.kspace, [np.mean([turned(d) for d in row], axis=0) for row in drifts], atol=1e-4)
    assert not noted(plain, "drifted")


def test_lines_that_drift_on_their_own_keep_their_size(read_mrd):
    jitter = 60 * np.random.default_rng(0).choice([-1, 1], 20)
    lines = mrd_lines(turned(jitter), ALL) + mrd_lines(turned(-jitter), ALL, average=1)
    sizes = np.linalg.norm(read_mrd(lines, ENCODING).kspace[0], axis=(0, 1))
    assert_allclose(sizes[8:13], np.linalg.norm(KSPACE, axis=(0, 1))[8:13], rtol=0.01)


@pytest.mark.parametrize("signal", [0, 1])
def test_noise_is_not_aligned(read_mrd, signal):
    averages = [signal * KSPACE + noise(0.2, seed) for seed in range(4)]
    scan = read_mrd([x for n, one in enumerate(averages) for x in mrd_lines(one, ALL, average=n)], ENCODING)
    assert_allclose(scan.kspace[0], np.mean(averages, axis=0), atol=1e-5)
    assert not noted(scan, "drifted")


def test_averages_with_no_line_in_common_are_related_by_the_reference_scan(read_mrd):
    lines = mrd_lines(turned(123, 2 * KSPACE), range(4, 16), "PARALLEL_CALIBRATION")
    lines += mrd_lines(KSPACE, ALL[::2]) + mrd_lines(turned(70), ALL[1::2], average=1)
    assert_allclose(read_mrd(lines, ENCODING).kspace[0], KSPACE, atol=0.01 * abs(KSPACE).max())


def test_spokes(read_mrd):
    kspace, paths = scan_of(slices=1)[0][0], POINTS.astype(np.float32)
    lines = [
        mrd_line(turned(80 * average, kspace[:, n]), n, trajectory=path, average=average)
        for average in range(2)
        for n, path in enumerate(paths)
    ]
    scan = read_mrd(lines, mrd_encoding(SIDES, field=(64, 64, 5), trajectory="radial"))
    assert_allclose(scan.kspace[0], kspace, atol=1e-4)


Y, X = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")


def repeated(weights, chosen=ALL, counter="average"):
    """The k-space of the object under each of these weights, and its readouts."""
    repeats = fft(ifft(KSPACE) * np.array(weights)[:, None])
    return repeats, [x for n, one in enumerate(repeats) for x in mrd_lines(one, chosen, **{counter: n})]


@pytest.mark.parametrize("counter", ["average", "segment"])
def test_shots_with_their_own_phase_maps_stay_apart(read_mrd, counter):
    shots, lines = repeated(np.exp(1j * np.array([0 * X, 2 * X * Y + Y, 1 - 2 * Y * Y - X])), counter=counter)
    scan = read_mrd(lines, ENCODING, volume=2)
    assert_allclose(scan.kspace[0], shots[2], atol=1e-5)
    assert (scan.geometry.timing.varies, scan.geometry.timing.position) == (("average",), (2,))


def test_phase_cycles_are_added_as_they_are_if_the_file_calls_them_averages(read_mrd):
    angles = 3 * Y + np.pi / 2 * np.arange(4)[:, None, None]
    bands = 0.5 * (1 - 0.95 * np.exp(-1j * angles)) / (1 - 0.5 * np.cos(angles))
    cycles, lines = repeated(bands)
    assert_allclose(read_mrd(lines, ENCODING).kspace[0], cycles.mean(axis=0), atol=1e-5)
    _, lines = repeated(bands, ALL[::2], "segment")
    with pytest.raises(InputError, match="equal counters, and differ by .* so they are no averages"):
        read_mrd(lines, ENCODING)
    plain = read_mrd(lines, ENCODING, correct=False)
    assert_allclose(plain.kspace[0], only(cycles.mean(axis=0), ALL[::2]), atol=1e-5)
