"""Slices that are added together, each rolled along its rows."""

import numpy as np
import pytest

import loa_tf
from loa_tf.files import write_kspace
from loa_tf.physics.coils.centre import middle
from loa_tf.physics.scan import Scan
from tests.reference import complex_normal, fourier, inverse_fourier
from tests.scans import error, full_scan, lines, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SHAPE = (33, 36)
SCAN = full_scan(SHAPE, 4, 8)
TRUTH, REFERENCE = np.abs(SCAN.truth), SCAN.kspace * lines(SHAPE, 99, 20)


def summed(slices, pixels, noise=0.003):
    total = sum(np.roll(inverse_fourier(SCAN.kspace[n]), b * pixels, -1) for b, n in enumerate(slices))
    return (fourier(total) + noise * complex_normal(np.random.default_rng(0), total.shape))[None].astype("c8")


def test_the_operator_is_the_sum_of_the_shifted_bands():
    scan = Scan(summed(range(3), 12, 0), calibration=REFERENCE[:3], bands=3, band_shift=1 / 3)
    a, (tall,) = scan.sampling(0), scan.stacked(inverse_fourier(SCAN.kspace[:3]))
    assert error(a.forward(tall), a.roots * scan.kspace[0]) < 1e-5


def test_the_samples_go_back_to_the_band_that_has_the_noise():
    noise = complex_normal(np.random.default_rng(0), (2, 8, *SHAPE)) * [[[[1]]], [[[0.1]]]]
    scan = Scan(noise.sum(0, keepdims=True), calibration=noise, bands=2)
    tall = scan.sampling(0).restored(np.zeros((8, 66, 36), complex), scan.kspace[0])
    bands = fourier(np.stack(np.split(tall, 2, 1)))
    assert error(bands.sum(0), scan.kspace[0]) < 1e-5 and error(bands, noise) < 0.2


def test_each_band_is_back_in_its_place_with_its_error_map_and_its_maps():
    kspace, how = summed(range(2), 9) * lines(SHAPE, 2, 0), {"multiband": REFERENCE[:2], "band_shift": 1 / 4}
    result = loa_tf.reconstruct(kspace, **how, error_map=True, return_maps=True)
    assert error(abs(result.image), TRUTH[:2]) < 0.05
    wrong = (abs(result.image) - TRUTH[:2])[TRUTH[:2] > 0]
    assert 0.4 < np.linalg.norm(result.error_map[TRUTH[:2] > 0]) / np.linalg.norm(wrong) < 2.5
    assert result.expected_psnr.shape == result.weights.shape == (2,) == result.trace.energy.shape[:1]
    assert error(abs(loa_tf.reconstruct(kspace, maps=result.maps, **how).image), TRUTH[:2]) < 0.1


def test_several_sums_in_a_series_with_a_small_reference_in_other_units():
    kspace = np.concatenate([summed([0, 2], 18), summed([1, 3], 18)])
    series = np.stack([kspace, 0.5 * kspace])
    result = loa_tf.reconstruct(series, multiband=1e-6 * middle(SCAN.kspace, 21), band_shift=0.5)
    assert error(abs(result.image), np.stack([TRUTH, 0.5 * TRUTH])) < 0.03
    assert "together" in " ".join(result.notes)


def test_bands_under_a_field_map():
    """A field that is even in each band shifts it by whole pixels, here by 0 and by 3."""
    field, times = np.multiply.outer([0, 3 / 36 / 1e-3], np.ones(SHAPE)), 1e-3 * (np.arange(36) - 18)
    how = {"multiband": REFERENCE[:2], "band_shift": 0.5, "field_map": field, "times": times}
    assert error(abs(loa_tf.reconstruct(summed(range(2), 18 + 3), **how).image), TRUTH[:2]) < 0.03


def test_a_forgotten_shift_is_warned_of():
    with pytest.warns(UserWarning, match="band_shift"):
        loa_tf.reconstruct(summed(range(3), 12), multiband=REFERENCE[:3])


@pytest.mark.parametrize("suffix", [".npy", ".cfl", ".mat"])
def test_the_command_takes_a_shift_by_half_for_what_it_is(tmp_path, suffix):
    kspace, reference, output = (tmp_path / f"{name}{suffix}" for name in ("sum", "reference", "image"))
    write_kspace(kspace, Scan(summed(range(2), 18)))
    write_kspace(reference, Scan(REFERENCE[:2]))
    printed = run("reconstruct", kspace, "--multiband", reference, "--band-shift", "1/2", "-o", output)
    assert "2 bands, 8 coils" in printed and error(abs(loa_tf.read_image(output).data), TRUTH[:2]) < 0.03
    assert "fraction" in run("reconstruct", kspace, "--band-shift", "1/", "-o", output, code=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"multiband": None}, "is for a multiband scan"),
        ({"multiband": REFERENCE[:1]}, "two or more slices"),
        ({"multiband": REFERENCE[:, :4]}, "the same coils"),
        ({"multiband": REFERENCE * np.arange(4)[:, None, None, None]}, "slice 0 .* zeros"),
        ({"kspace": SCAN.kspace[0]}, "several coils"),
        ({"band_shift": 3}, "from -1 to 1"),
    ],
)
def test_what_does_not_fit_is_refused(options, cause):
    with pytest.raises(loa_tf.InputError, match=cause):
        loa_tf.reconstruct(**{"kspace": SCAN.kspace[:1], "multiband": REFERENCE, "band_shift": 0.5} | options)
