"""The error map: its walk against exact answers, and its figures against true errors."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import loa_tf
from loa_tf.datasets.phantoms import beating_phantom, phantom
from loa_tf.models.files import open_model
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.priors.classical import Tikhonov
from loa_tf.recon.uncertainty.posterior import walk
from loa_tf.reporting.metrics import object_of
from loa_tf.settings.recipe import PosteriorConstants, Recipe
from loa_tf.solver.energy import Energy
from tests.scans import lines

SHAPE = (56, 48)
POINTS = loa_tf.draw_mask("poisson:35", SHAPE)


def brain(coils=4, slices=1, noise=0.015):
    """A fully sampled scan, and its root sum of squares."""
    scan = acquire(phantom(SHAPE, slices, "t2", 0), np.ones(SHAPE), phase=True, noise=noise, coils=coils)
    return scan, np.linalg.norm(ifft2c(scan.kspace), axis=1)


def decibels_off(result, truth):
    """The expected error inside the object over the true one."""
    inside = np.stack([object_of(each) for each in truth])
    true = (np.abs(result.image) - truth)[inside]
    return 20 * np.log10(np.linalg.norm(result.error_map[inside]) / np.linalg.norm(true))


def test_the_walk_has_the_variance_of_a_gaussian_posterior():
    noise, mask = 0.05, lines(SHAPE)
    zero, strength = np.zeros((1, *SHAPE), np.complex64), (noise / Tikhonov.BRIGHTNESS) ** 2
    draws = walk(Energy(cartesian(mask, None), zero, Tikhonov(), 1), noise, zero, 30, PosteriorConstants())
    power = np.mean(np.abs(fft2c(np.concatenate(draws))) ** 2, axis=0)
    assert power[mask].mean() == pytest.approx(noise**2 / (1 + strength), rel=0.05)
    assert power[~mask].mean() == pytest.approx(noise**2 / strength, rel=0.05)


@pytest.mark.slow
def test_the_map_is_that_of_hamiltonian_monte_carlo():
    from loa_tf.recon.uncertainty.reference import sampled_error_map

    kspace = loa_tf.simulate(phantom((40, 32), 1, "t2", 1)[0], "poisson:35", coils=2, phase=True, noise=0.004)
    fast = loa_tf.reconstruct(kspace, error_map=True).error_map[0]
    slow = sampled_error_map(kspace, loa_tf.load_model("general"), draws=80)
    assert np.linalg.norm(fast) == pytest.approx(np.linalg.norm(slow), rel=0.1)
    assert np.corrcoef(fast.ravel(), slow.ravel())[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore:the scan is undersampled", "ignore:the image does not explain")
@pytest.mark.parametrize(
    ("coils", "options"),
    [
        (1, {}),
        (4, {}),
        (6, {"virtual_coils": 3}),
        (4, {"keep_samples": False}),
        (4, {"weight": 1}),
        (1, {"phases": 1}),
        (4, {"method": "tv"}),
        (4, {"method": "zero-filled"}),
        (1, {"model": "t1"}),
    ],
    ids=str,
)
def test_the_level_is_right_and_the_image_unchanged(coils, options):
    scan, truth = brain(coils)
    result = loa_tf.reconstruct(scan.kspace * POINTS, error_map=True, **options)
    plain = loa_tf.reconstruct(scan.kspace * POINTS, **options)
    assert result.error_map.shape == truth.shape and result.error_map.dtype == np.float32
    assert abs(decibels_off(result, truth)) < 2.5
    assert np.array_equal(result.image, plain.image) and plain.error_map is None


def test_a_volume_errs_on_the_safe_side():
    """No constant is fitted to volumes, and the manual says so."""
    scan, truth = brain(1, 8)
    assert (
        0 < decibels_off(loa_tf.reconstruct(scan.kspace * POINTS, three_d=True, error_map=True), truth) < 3.5
    )


def test_a_spot_where_the_walk_slid_away_does_not_set_the_level(monkeypatch):
    def sliding(*arguments):
        draws = walk(*arguments)
        for deviation in draws:
            deviation[0, 54:58, 46:50] += np.outer([1, 2, 2, 1], [1, -3, 3, -1]) / 15
        return draws

    kspace = loa_tf.simulate(
        phantom((112, 96), 1, "t2", 0)[0], lines((112, 96), 2, 48), phase=True, noise=0.015
    )
    usual = loa_tf.reconstruct(kspace, error_map=True).expected_psnr
    monkeypatch.setattr("loa_tf.recon.combine.walk", sliding)
    capped = usual - loa_tf.reconstruct(kspace, error_map=True).expected_psnr
    free = replace(open_model("general"), recipe=Recipe(posterior=PosteriorConstants(ceiling=np.inf)))
    assert usual - loa_tf.reconstruct(kspace, model=free, error_map=True).expected_psnr > 2 * capped > 0


def test_given_maps_set_the_units():
    scan, _ = brain()
    maps = scan.maps[0] * np.linspace(100, 400, SHAPE[1], dtype=np.float32)
    truth = np.abs((maps.conj() * ifft2c(scan.kspace)).sum(1)) / np.sum(np.abs(maps) ** 2, axis=0)
    result = loa_tf.reconstruct(scan.kspace * POINTS, maps=maps, error_map=True)
    assert abs(decibels_off(result, truth)) < 2.5


@pytest.mark.filterwarnings("ignore:one image does not explain")
def test_two_sets_of_maps():
    wide = acquire(phantom((56, 72), 1, "t2", 0), np.ones((56, 72)), phase=True, noise=0.01, coils=8).kspace
    kspace, mask = wide[..., ::2], lines((56, 36), centre=16)
    result = loa_tf.reconstruct(kspace * mask, error_map=True, return_maps=True)
    assert result.maps.shape[1] == 2
    assert abs(decibels_off(result, np.linalg.norm(ifft2c(kspace), axis=1))) < 2.5


@pytest.mark.filterwarnings("ignore:the scan is undersampled")
def test_off_the_grid():
    scan, truth = brain(noise=0.005)
    spokes = loa_tf.draw_trajectory("spokes:20", SHAPE)
    kspace = Nufft(spokes, SHAPE).forward(ifft2c(scan.kspace[0]))[None]
    result = loa_tf.reconstruct(kspace, trajectory=spokes, shape=SHAPE, error_map=True)
    assert abs(decibels_off(result, truth)) < 2.5


@pytest.mark.filterwarnings("ignore:the scan is undersampled")
@pytest.mark.parametrize("options", [{}, {"separately": True}, {"method": "zero-filled"}], ids=str)
def test_a_series(options):
    frames = beating_phantom(SHAPE, 4)[:, 0]
    kspace = np.stack([fft2c(size * frames) for size in (1, 3)], 1)[:, :, None]
    kspace += 0.02 * np.random.default_rng(0).standard_normal((*kspace.shape, 2)).view(complex)[..., 0]
    masks = np.stack([loa_tf.draw_mask("poisson:30", SHAPE, seed) for seed in range(4)])
    result = loa_tf.reconstruct(kspace * masks[:, None, None], masks, error_map=True, **options)
    assert result.error_map.shape == result.image.shape and result.expected_psnr.shape == (4, 2)
    for n in range(2):
        one = replace(result, image=result.image[:, n], error_map=result.error_map[:, n])
        assert abs(decibels_off(one, np.abs(ifft2c(kspace[:, n, 0])))) < 2.5


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_map_has_the_units_and_shape_of_the_image(unit):
    kspace = brain(1)[0].kspace[0, 0] * lines(SHAPE, centre=30)
    one, other = (loa_tf.reconstruct(kspace * np.float32(u), error_map=True) for u in (1, unit))
    assert other.error_map.shape == SHAPE
    assert np.allclose(other.error_map / unit, one.error_map, rtol=0.05)
    assert other.expected_psnr == pytest.approx(one.expected_psnr, abs=0.1)


def test_nothing_missing_means_no_error():
    kspace = brain(slices=2)[0].kspace * np.array([1, 0])[:, None, None, None]
    result = loa_tf.reconstruct(kspace, np.ones(SHAPE), error_map=True)
    assert not result.error_map.any() and np.isposinf(result.expected_psnr).all()
    assert "Expected error: none" in result.notes[-1]


def test_the_expected_psnr_falls_and_only_the_worst_scan_is_warned_of():
    kspace, scores, warned = brain(noise=0.005)[0].kspace, [], []
    for step in (2, 3, 16):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = loa_tf.reconstruct(kspace * lines(SHAPE, step, 8), error_map=True)
        scores.append(result.expected_psnr[0])
        warned.append(any("undersampled beyond" in str(each.message) for each in caught))
        assert f"Expected PSNR inside the object: {scores[-1]:.1f} dB." in result.notes
    assert scores[0] > scores[1] > scores[2] and warned == [False, False, True]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("coils", [1, 4])
def test_noise_is_not_taken_for_undersampling(coils):
    result = loa_tf.reconstruct(brain(coils, noise=0.12)[0].kspace * POINTS, error_map=True)
    assert result.expected_psnr[0] < 26
