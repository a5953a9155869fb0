"""The shipped `general` model, as `reconstruct` runs it with no options."""

import numpy as np
import pytest

from benchmarks import real_scans, simulated_scans
from loa_tf import draw_mask, reconstruct
from loa_tf.datasets.cohort import load_cohort
from loa_tf.datasets.phantoms import phantom
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.coils.interpolation import upsampled_maps
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.metrics import psnr
from loa_tf.settings.config import DataConfig

pytestmark = pytest.mark.filterwarnings("error")

SHAPE = (80, 90)
IMAGE = phantom(SHAPE, 1, "t2", 3)
MASK = draw_mask("poisson:30", SHAPE)


def scan(coils, noise=0.01, mask=MASK):
    return acquire(IMAGE, mask, phase=True, noise=noise, coils=coils)


def quality(kspace, **options):
    return psnr(reconstruct(kspace, MASK, **options).image, IMAGE)[0]


@pytest.mark.parametrize("coils", [1, 6])
def test_the_methods_rank_as_their_priors_do(coils):
    kspace = scan(coils).kspace
    zero_filled, tv, ours = (quality(kspace, method=method) for method in ("zero-filled", "tv", "learned"))
    assert zero_filled + 3 < tv < ours
    if coils > 1:
        assert zero_filled + 1 < quality(kspace, method="sense") < tv


def test_the_measured_samples_are_put_back_unless_told_otherwise():
    kspace = scan(1, 0.03).kspace
    kept, denoised = (reconstruct(kspace, MASK, keep_samples=keep).image for keep in (None, False))
    np.testing.assert_allclose(MASK * fft2c(kept), kspace[:, 0], atol=1e-4)
    np.testing.assert_allclose(~MASK * fft2c(kept), ~MASK * fft2c(denoised), atol=1e-4)
    assert psnr(denoised, IMAGE) > psnr(kept, IMAGE)


@pytest.mark.parametrize("coils", [1, 6])
def test_a_full_scan_gives_the_root_sum_of_squares(coils):
    kspace = scan(coils, mask=np.ones(SHAPE, bool)).kspace
    np.testing.assert_allclose(
        abs(reconstruct(kspace).image), np.linalg.norm(ifft2c(kspace), axis=1), atol=1e-4
    )


@pytest.mark.parametrize(("coils", "unit"), [(1, 1e-12), (6, 1e-12), (6, 1e12)])
def test_units_do_not_matter(coils, unit):
    kspace = scan(coils).kspace
    plain, scaled = (reconstruct(kspace * np.float32(u), MASK).image / u for u in (1, unit))
    assert psnr(scaled, plain) > 50


def test_more_weight_is_smoother():
    kspace = scan(1, 0.02).kspace
    images = (reconstruct(kspace, MASK, weight=w, keep_samples=False).image for w in (0.05, 0.25, 1))
    weak, usual, strong = (abs(np.diff(abs(image))).sum() for image in images)
    assert weak > usual > strong


def test_an_easy_scan_gets_fewer_phases_and_running_on_does_no_harm():
    easy = reconstruct(scan(1, 0.03, draw_mask("poisson:60", SHAPE)).kspace)
    hard = reconstruct(scan(1, 0.003).kspace, MASK)
    phases = hard.trace.branch.shape[1] - 1
    assert easy.trace.branch.shape[1] < 0.7 * phases
    assert quality(scan(1, 0.003).kspace, phases=10 * phases) > psnr(hard.image, IMAGE)[0] - 0.2


def test_a_noisy_coil_is_found_without_a_noise_scan():
    clean, noisy = scan(6, 0.005), scan(6, 0.08)
    kspace = np.concatenate([noisy.kspace[:, :1], clean.kspace[:, 1:]], 1)
    without_it = quality(clean.kspace[:, 1:], maps=clean.maps[:, 1:], keep_samples=False)
    assert quality(kspace, maps=clean.maps, keep_samples=False) > without_it - 1


def test_sharp_edges_do_not_pass_for_noise_with_one_coil():
    radius = np.hypot(*np.ogrid[-40:40, -45:45])
    rings = 1.0 * (radius < 35) - 0.5 * (radius < 30) + 0.3 * (radius < 9)
    result = reconstruct(MASK * fft2c(rings), MASK)
    assert result.trace.epsilon[0, -1] < 0.01
    assert psnr(result.image, rings) > 40


def test_a_filter_that_fades_the_edge_of_kspace_does_not_hide_the_noise():
    window = np.outer(*map(np.hamming, SHAPE)).astype(np.float32)
    mask = draw_mask("equispaced:33", SHAPE)
    kspace = scan(6, 0.02, mask).kspace
    scales = [reconstruct(k, mask).trace.epsilon[0, -1] for k in (kspace, window * kspace)]
    assert scales[1] / scales[0] == pytest.approx(np.sqrt(np.mean(window[mask] ** 2)), rel=0.35)


@pytest.mark.parametrize("coils", [1, 6])
def test_an_empty_slice_stays_empty_and_leaves_the_others_alone(coils):
    kspace = scan(coils).kspace
    image = reconstruct(np.concatenate([0 * kspace, kspace]), MASK).image
    assert not image[0].any()
    assert psnr(image[1:], reconstruct(kspace, MASK).image) > 50


def test_maps_keep_their_direction_under_a_phase_that_turns_quickly():
    def maps(side):
        angle = 2 * np.pi * (np.arange(side) / side - 0.5)
        vectors = np.array([2 + np.exp(1j * (angle[:, None] + n * angle)) for n in range(3)])
        return (vectors / np.linalg.norm(vectors, axis=0))[None].astype(np.complex64)

    phase = np.exp(2j * np.pi * np.random.default_rng(0).random((32, 32))).astype(np.complex64)
    fine = upsampled_maps(maps(32) * phase, (96, 96))
    agreement = abs((fine.conj() * maps(96)).sum(1)) / np.linalg.norm(fine, axis=1)
    assert agreement.min() > 0.9999


@pytest.mark.slow
def test_small_lesions_survive_as_well_as_under_total_variation(brats):
    images = load_cohort(brats, DataConfig(contrast="flair"), None).test.spread(3).take(range(3))
    spots = simulated_scans.lesions(images, np.random.default_rng(0))
    tv, ours = (
        simulated_scans.surviving_contrast(images, spots, "poisson:20", 1, method=method)
        for method in ("tv", "learned")
    )
    assert ours >= tv > 0.4


@pytest.mark.slow
def test_it_beats_bart_at_its_best_on_real_scans(raw):
    leads = []
    for case in real_scans.cases(raw):
        result = reconstruct(case.kspace, case.mask)
        assert case.psnr(result.image[0]) > case.zero_filled
        assert result.trace.safeguard_rate < 0.1
        leads.append(case.psnr(result.image[0]) - case.bart)
    assert len(leads) == 22
    assert np.mean(leads) >= 1.2
    assert min(leads) >= 0.1


@pytest.mark.slow
def test_few_central_lines_do_not_pull_dark_tissue_to_zero(raw):
    """Too strong a liking for empty air left these real scans no better than zero-filling."""
    for case in real_scans.cases(raw):
        if case.mask_name == "lines" and case.scan in ("head_sagittal_1", "knee_1"):
            kspace = case.full * draw_mask("cartesian:12", case.mask.shape)
            plain, ours = (reconstruct(kspace, method=m).image[0] for m in ("zero-filled", "learned"))
            assert case.psnr(ours) > case.psnr(plain) + 0.7
