"""`denoise`, against scikit-image."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.ndimage import zoom
from scipy.signal import resample

import loa_tf
from benchmarks.denoising import gains
from loa_tf.cli import main
from loa_tf.datasets.phantoms import phantom
from loa_tf.files import Geometry, Image, read_images
from tests.reference import assert_close
from tests.research.test_solve import REAL, TRUTH
from tests.scans import error


@pytest.mark.parametrize("is_complex", [False, True])
def test_it_beats_tuned_total_variation_on_a_real_head_that_it_never_saw(brats, is_complex):
    head = loa_tf.read_image(sorted(brats.rglob("*t1*.nii*"))[0]).data[6, 70:170, 70:170]
    ours, theirs = gains(head, 0.04, is_complex)
    assert ours > theirs > 2


@pytest.mark.parametrize("truth", [REAL, TRUTH.astype(np.complex64)], ids=["real", "complex"])
def test_each_image_of_a_stack_has_its_own_noise_and_keeps_its_type_and_units(truth):
    noise = np.random.default_rng(0).standard_normal((2, 1, *truth.shape, 2)).view(complex)[..., 0]
    noise *= np.reshape([20, 60], (2, 1, 1, 1))
    noisy = (truth + (noise if np.iscomplexobj(truth) else noise.real)).astype(truth.dtype)
    result = loa_tf.denoise(noisy)
    assert (result.shape, result.dtype) == (noisy.shape, noisy.dtype)
    assert all(error(result[n, 0], truth) < 0.5 * error(noisy[n, 0], truth) for n in (0, 1))
    assert_close(1e12 * loa_tf.denoise(1e-12 * noisy[1, 0]), result[1, 0], 2e-3)


def test_a_stated_noise_is_used_and_whole_numbers_are_taken():
    noisy = (REAL + np.random.default_rng(0).normal(0, 20, REAL.shape)).astype(np.int16)
    assert error(loa_tf.denoise(noisy, 0), noisy) < 0.1 * error(loa_tf.denoise(noisy, 20), noisy)


def test_empty_and_tiny_images_pass_and_a_row_is_refused():
    assert not loa_tf.denoise(np.zeros((9, 9))).any()
    assert_close(loa_tf.denoise(np.ones((1, 2))), np.ones((1, 2)), 1e-3)
    with pytest.raises(loa_tf.InputError, match="2 or more axes"):
        loa_tf.denoise(np.ones(9))


HEAD = phantom((72, 80), 1, "t2", seed=0)[0].astype(float)
NOISE = np.random.default_rng(0).normal(0, 0.05, (*HEAD.shape, 2)).view(complex)[..., 0]


def zero_filled(x, shape):
    return resample(resample(x, shape[0], axis=0), shape[1], axis=1)


def share_left(change, **options):
    clean, noisy = change(HEAD + 0j), change(HEAD + NOISE)
    return np.std(loa_tf.denoise(noisy, **options) - clean) / np.std(noisy - clean)


AS_PEOPLE_HAVE_THEM = {
    "zero-filled": lambda x: zero_filled(x.real, (144, 160)),
    "along one axis": lambda x: zero_filled(x.real, (72, 120)),
    "threefold": lambda x: zero_filled(x.real, (216, 240)),
    "complex": lambda x: zero_filled(x, (144, 160)),
    "a magnitude in whole numbers": lambda x: np.round(500 * np.abs(zero_filled(x + 0.3, (144, 160)))),
    "cubic": lambda x: zoom(x.real, 2, order=3),
    "linear": lambda x: zoom(x.real, 2, order=1),
    "in a blank frame": lambda x: np.pad(zero_filled(x.real, (144, 160)), 48),
    "complex, with an offset": lambda x: x + 30 - 40j,
}


@pytest.mark.parametrize("change", AS_PEOPLE_HAVE_THEM.values(), ids=AS_PEOPLE_HAVE_THEM)
def test_an_image_as_people_have_it_is_denoised_about_as_well_as_the_measured_one(change):
    assert share_left(change) < share_left(np.real) + 0.15 < 0.7


def test_a_stated_noise_is_that_of_a_pixel_in_an_interpolated_image_too():
    change = AS_PEOPLE_HAVE_THEM["zero-filled"]
    assert share_left(change, noise=0.05) == pytest.approx(share_left(np.real, noise=0.05), abs=0.07)


@pytest.mark.parametrize(("factor", "offset"), [(1, 1e3), (1, -1e6), (-7, 3)])
def test_other_units_and_an_offset_change_nothing_else(factor, offset):
    noisy = HEAD + NOISE.real
    assert_close((loa_tf.denoise(factor * noisy + offset) - offset) / factor, loa_tf.denoise(noisy), 1e-3)


@pytest.mark.parametrize("shape", [HEAD.shape, (144, 160)])
def test_a_clean_image_is_hardly_changed(shape):
    clean = zero_filled(HEAD, shape)
    assert np.std(loa_tf.denoise(clean) - clean) < 0.015  # its finest texture counts as noise


def test_the_command_denoises_every_volume_and_keeps_the_geometry_and_its_input(tmp_path):
    source, output, affine = tmp_path / "noisy.nii", tmp_path / "clean.nii", np.diag([2.0, 3, 4, 1])
    volumes = [np.float32([HEAD + n, 2 * HEAD + n]) for n in (NOISE.real, NOISE.imag)]
    loa_tf.write_image(source, [Image(each, Geometry(affine)) for each in volumes])

    def code(*words):
        return CliRunner().invoke(main, ["denoise", str(source), "-o", *map(str, words)]).exit_code

    assert [code(output), code(output), code(source, "--force")] == [0, 2, 2]
    for written, noisy in zip(read_images(output), volumes, strict=True):
        assert_close(written.data, loa_tf.denoise(noisy), 1e-4)
        np.testing.assert_allclose(written.geometry.affine, affine)
