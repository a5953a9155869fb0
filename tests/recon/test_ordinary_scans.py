"""A scanner's ordinary settings: a separate reference, folds, a filled field, partial Fourier and padding."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from loa_tf import coil_maps, draw_mask, reconstruct, simulate
from loa_tf.datasets.phantoms import phantom
from loa_tf.files import Scan
from loa_tf.physics.coils.centre import middle
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.grappa import pocs
from loa_tf.reporting.metrics import psnr
from tests.reference import complex_normal
from tests.scans import lines

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = (72, 80)
Y, X = np.mgrid[-1:1:72j, -1:1:80j]
FADE = np.exp(-4 * (X**16 + Y**16))  # the outermost line of k-space has no twin
HEAD = ifft2c(FADE * middle(fft2c(phantom((160, 160), 1, "t2", 1)[0]), 80)[4:-4]).real / 2


def scanned(image, coils=8, noise=0.003):
    kspace = simulate(image[None], np.ones(image.shape), coils=coils, phase=True, noise=noise)
    return kspace.reshape(1, coils, *image.shape)


def rss(kspace):
    return np.linalg.norm(ifft2c(kspace[0]), axis=0)


def patch(image, truth):
    """The largest error that is smooth enough to pass for anatomy, as a share of the bright tissue."""
    return np.abs(gaussian_filter(np.abs(image) - truth, 2)).max() / np.percentile(truth, 99)


@pytest.mark.parametrize("contrast", [1.0, 0.4])
def test_a_separate_reference_of_any_contrast_and_phase_leaves_no_false_patch(contrast):
    kspace = scanned(HEAD)
    other = ifft2c(kspace) * (np.abs(HEAD) + 0.05) ** (contrast - 1) * np.exp(2j * (1 - contrast) * X)
    reference = (fft2c(other) * lines(SHAPE, 999, 24)).astype(np.complex64)
    image = reconstruct(Scan(kspace * lines(SHAPE, 3, 0), calibration=reference)).image[0]
    assert patch(image, rss(kspace)) < 0.03


def test_an_object_that_fills_its_field_gets_no_line_through_its_middle():
    kspace = scanned(0.4 + HEAD + 0.2 * np.sin(9 * X * Y))
    error = np.abs(reconstruct(kspace * lines(SHAPE, 2, 16)).image[0]) - rss(kspace)
    assert np.abs(error.mean(0))[30:50].max() < 0.005 * rss(kspace).max()


@pytest.mark.parametrize("cut", [9, 12, 16])
def test_a_head_that_folds_by_any_amount_is_not_behind_grappa(cut):
    images = ifft2c(scanned(HEAD))
    images[..., cut : 2 * cut] += images[..., -cut:]
    images[..., -2 * cut : -cut] += images[..., :cut]
    kspace = fft2c(images[..., cut:-cut])
    mask = lines(kspace.shape[2:], 3, 16) & (np.arange(80 - 2 * cut) >= (80 - 2 * cut) // 4)
    ours, theirs = (reconstruct(kspace, mask, method=name).image[0] for name in ("learned", "grappa"))
    assert psnr(ours, rss(kspace)) > psnr(theirs, rss(kspace))


@pytest.mark.parametrize("axis", [0, 1])
def test_partial_fourier_is_not_behind_pocs_under_a_smooth_phase(axis):
    kspace = fft2c(HEAD * np.exp(1j * (X + Y**2)))[None, None] + 0.001 * complex_normal(
        np.random.default_rng(0), SHAPE
    )
    covered = np.indices(SHAPE)[axis] >= 3 * SHAPE[axis] // 8
    theirs = rss(kspace * covered + pocs(kspace[0] * covered, covered))
    assert psnr(reconstruct(kspace, covered).image[0], rss(kspace)) > psnr(theirs, rss(kspace)) - 0.3


def test_partial_fourier_is_not_behind_zero_filling_under_a_rough_phase():
    rough = gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 1.5)
    kspace, covered = scanned(HEAD * np.exp(1j * rough / rough.std()), 1), np.indices(SHAPE)[1] >= 30
    assert psnr(reconstruct(kspace, covered).image[0], rss(kspace)) > psnr(rss(kspace * covered), rss(kspace))


def test_zero_padding_stays_zero():
    kspace = np.pad(scanned(HEAD, 1) * lines(SHAPE, 2, 24), [(0, 0), (0, 0), (12, 12), (20, 20)])
    filled = np.abs(fft2c(reconstruct(kspace).image[0]))
    assert filled[12:-12, 21:-21].min() > 0 and filled[:12].max() < 1e-5 > filled[:, :20].max()


@pytest.mark.parametrize("method", ["learned", "zero-filled"])
def test_the_phase_is_the_objects(method):
    bump, kspace = np.exp(-((X - 0.2) ** 2 + Y**2) / 0.1), scanned(HEAD)
    scans = kspace, fft2c(ifft2c(kspace) * np.exp(1j * bump))
    plain, turned = (reconstruct(each, lines(SHAPE, 2, 24), method=method).image[0] for each in scans)
    errors = np.angle(turned * plain.conj() * np.exp(-1j * bump))[HEAD > 0.2]
    assert np.std(errors) < 0.05


def test_the_phase_does_not_wind_inside_a_ring_of_coils():
    image = reconstruct(scanned(1.0 * (np.hypot(X, Y) < 0.9), 12)).image[0]
    inside = np.hypot(X, Y) < 0.8
    assert all(
        np.abs(np.angle(image * np.roll(image, 1, axis).conj()))[inside].max() < 0.5 for axis in (0, 1)
    )


def test_the_public_maps_give_the_same_image_and_phase():
    kspace = scanned(HEAD) * lines(SHAPE, 2, 24)
    maps = coil_maps(kspace)
    assert maps.shape == (1, 1, 8, *SHAPE)
    own, given = (reconstruct(kspace, maps=each).image[0] for each in (None, maps))
    assert np.abs(own - given)[HEAD > 0.2].mean() < 0.005


def test_a_filled_field_at_r_4_with_a_separate_reference_keeps_its_tags():
    kspace = scanned((0.3 + HEAD) * np.cos(12 * Y) ** 2, noise=0.01)
    reference = (kspace * lines(SHAPE, 999, 24)).astype(np.complex64)
    image = reconstruct(Scan(kspace * lines(SHAPE, 4, 0), calibration=reference)).image[0]
    assert patch(image, rss(kspace)) < 0.07  # from Aᴴy as the start it is 0.12


@pytest.mark.parametrize("has_spot", ["scan", "reference"])
def test_a_spot_is_in_the_image_only_if_it_is_in_the_scan(has_spot):
    spot = np.hypot(X - 0.1, Y + 0.2) < 0.12
    plain, spotted = scanned(HEAD), scanned(HEAD + 0.2 * spot)
    kspace, other = (spotted, plain) if has_spot == "scan" else (plain, spotted)
    reference = (other * lines(SHAPE, 999, 24)).astype(np.complex64)
    image = reconstruct(Scan(kspace * lines(SHAPE, 4, 0), calibration=reference)).image[0]
    assert abs((np.abs(image) - rss(kspace))[spot].mean()) < 0.1 * (rss(spotted) - rss(plain))[spot].mean()


def test_one_coil_with_an_eighth_of_the_lines_is_not_behind_zero_filling():
    kspace = scanned(phantom((96, 96), 1, "t1", 1)[0], 1, 0.01)
    mask = draw_mask("cartesian:12", (96, 96), 1)
    ours, theirs = (
        psnr(each, rss(kspace)) for each in (reconstruct(kspace, mask).image[0], rss(kspace * mask))
    )
    assert ours > theirs + 2  # under the whole pull towards zero it is 1.5 dB behind


@pytest.mark.parametrize("axis", [0, 1])
def test_a_body_that_goes_on_beyond_the_readout_is_right_up_to_its_ends(axis):
    kspace, mask = scanned(0.4 + HEAD), lines(SHAPE, 3, 16)
    if axis:
        kspace, mask = kspace.swapaxes(2, 3), mask.T
    errors = np.moveaxis(np.abs(reconstruct(kspace, mask).image[0]) - rss(kspace), axis, 0)
    assert np.std(errors[[0, 1, -2, -1]]) < np.std(errors)  # with no margin it is 3.3 times that
