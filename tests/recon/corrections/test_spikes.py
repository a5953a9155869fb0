import runpy
from dataclasses import replace

import numpy as np
import pytest

from loa_tf import read_kspace, simulate
from loa_tf.files import Scan
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.corrections.spikes import without_spikes
from loa_tf.recon.corrections.surprise import surprise
from tests.recon.corrections.faults import SHAPE, on_grid, peak, radial, spiked
from tests.scans import head, lines


def left(faulty, sound):
    """The share of the fault that the correction leaves."""
    mended = without_spikes(faulty).kspace
    return np.linalg.norm(mended - sound.kspace) / np.linalg.norm(faulty.kspace - sound.kspace)


def test_the_surprise_is_a_samples_distance_from_its_conditional_mean():
    y = np.random.default_rng(0).standard_normal((1, 1, 24, 2)).view(complex)[..., 0].cumsum(-1)
    residual, weights = surprise(y, on_grid=False)
    waves = np.fft.fft(np.eye(24))
    covariance, others = waves.conj().T @ np.diag(1 / weights[0]) @ waves, np.arange(24) != 5
    mean = covariance[5, others] @ np.linalg.solve(covariance[others][:, others], y[0, 0, others])
    assert residual[0, 0, 5] == pytest.approx(y[0, 0, 5] - mean, rel=1e-4)


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize(("site", "share"), [((0, 0), 0.05), ((9, 40), 0.1), ((31, 34), 0.5), ((50, 2), 100)])
def test_a_spike_is_removed_wherever_it_is(coils, site, share):
    scan = on_grid(coils)
    assert left(spiked(scan, site, share), scan) < 0.1


def test_the_note_names_the_largest_and_other_slices_stay():
    scan = on_grid(slices=3)
    mended = without_spikes(spiked(spiked(scan, (9, 40), 0.5, 2), (40, 8), 0.2, 1))
    assert "2 spikes" in mended.notes[0] and "slice 2, row 9, column 40" in mended.notes[0]
    np.testing.assert_array_equal(mended.kspace[0], scan.kspace[0])
    assert not mended.kspace[..., ~scan.mask].any()


@pytest.mark.parametrize("turned", [False, True])
def test_a_spike_in_an_oversampled_readout_is_removed_with_its_ringing(turned):
    scan, rows = on_grid(), SHAPE[0]
    oversampled = np.zeros((2 * rows, SHAPE[1]), np.complex64)
    oversampled[31, 20] = peak(scan)
    kspace = scan.kspace + fft2c(ifft2c(oversampled)[rows // 2 : rows // 2 + rows]) * scan.mask
    faulty, sound = (Scan(k.swapaxes(2, 3) if turned else k) for k in (kspace, scan.kspace))
    assert left(faulty, sound) < 0.02


@pytest.mark.parametrize(
    "sites", [[(10 + n, 20) for n in range(4)], [(5 * n % 56, 14 * n % 64) for n in range(1, 21)]]
)
def test_a_run_and_a_shower_are_removed(sites):
    faulty = scan = on_grid()
    for site in sites:
        faulty = spiked(faulty, site, 0.3)
    assert left(faulty, scan) < 0.05


def test_a_spike_is_removed_from_a_spoke_and_from_a_reference_scan():
    assert left(spiked(radial(), (7, 58), 0.3), radial()) < 0.05
    scan = on_grid()
    mended = without_spikes(replace(scan, calibration=spiked(scan, (20, 30), 1).kspace))
    assert np.linalg.norm(mended.calibration - scan.kspace) < 0.02 * peak(scan)


@pytest.mark.parametrize("size", [0.8, 1.2])
def test_stripes_and_steep_phase_in_the_object_are_no_spike(size):
    rows, columns = np.indices(SHAPE)
    for pattern in (1 + np.cos(rows + 0.7 * columns), np.exp(0.6j * columns), (rows + columns) % 8 < 2):
        scan = Scan(fft2c(head(SHAPE, 1, size) * pattern)[None].astype(np.complex64))
        assert without_spikes(scan) is scan


@pytest.mark.parametrize("mask", ["radial:30", "equispaced:40", "cartesian:40"])
@pytest.mark.parametrize("phase", [False, True])
def test_nor_are_stripes_under_lines_or_spokes(mask, phase):
    rows, columns = np.indices((40, 45))
    for down, across in np.random.default_rng(0).uniform(-1.5, 1.5, (12, 2)):
        striped = head((40, 45), 1) * (1 + 0.4 * np.sin(down * rows + across * columns))
        scan = Scan(simulate(striped, mask, phase=phase).reshape(1, 1, 40, 45))
        assert without_spikes(scan) is scan


def partial(images, coils, spacing=1):
    """Under 5/8 of the lines, so that a peak far out has no twin."""
    mask = lines(SHAPE, spacing, 16) & (np.arange(SHAPE[1]) >= 24)
    maps = np.exp(np.arange(coils)[:, None, None] * (0.01 + 0.02j) * np.arange(SHAPE[1]))
    return Scan((fft2c(images * maps) * mask)[None].astype(np.complex64), mask)


@pytest.mark.parametrize(("coils", "spacing"), [(1, 1), (3, 2)])
@pytest.mark.parametrize("size", [0.8, 3])
def test_nor_are_tags_whose_twins_were_not_measured(size, coils, spacing):
    rows, columns = np.indices(SHAPE)
    for down, across in np.random.default_rng(0).uniform(-1, 1, (6, 2)):
        tags = (np.cos(down * rows + across * columns) * np.cos(across * rows - down * columns)) ** 2
        scan = partial(head(SHAPE, 1, size) * tags, coils, spacing)
        assert without_spikes(scan) is scan


@pytest.mark.parametrize("period", [4, 8])
def test_nor_is_a_grid_that_fills_the_field(period):
    grid = (np.indices(SHAPE) % period >= 1).all(0)
    for scan in (
        Scan(fft2c(1.0 * grid)[None, None].astype(np.complex64)),
        partial(grid, 1),
        partial(grid, 3, 2),
    ):
        assert without_spikes(scan) is scan


@pytest.mark.parametrize("tagged", [False, True])
def test_a_spike_without_a_twin_is_removed_from_one_coil(tagged):
    scan = partial(head(SHAPE, 1) * np.cos(0.5 * tagged * np.arange(SHAPE[1])) ** 2, 1)
    assert left(spiked(scan, (45, 56), 0.2), scan) < 0.1


def test_real_scans_have_none_until_they_are_given_one(raw):
    masks = runpy.run_path(str(raw / "score.py"))["masks"]
    scans = [read_kspace(path) for path in raw.glob("off-grid/*.npz")]
    for kspace in (np.load(path)["kspace"] for path in raw.glob("*.npz")):
        scans += [Scan((kspace * mask)[None]) for mask in masks(*kspace.shape).values()]
    for scan in scans:
        assert without_spikes(scan) is scan
        measured = np.argwhere(scan.kspace[0].any(0))
        assert left(spiked(scan, tuple(measured[len(measured) // 5 + 50]), 0.3), scan) < 0.1


def test_real_series_have_none(raw):
    for path in raw.parent.glob("series/*.npz"):
        scan = Scan(np.load(path)["kspace"])
        assert without_spikes(scan) is scan, path
