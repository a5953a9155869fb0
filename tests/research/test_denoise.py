"""`denoise`, against scikit-image."""

import numpy as np
import pytest

import loa_tf
from benchmarks.denoising import gains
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
