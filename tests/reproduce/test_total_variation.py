import subprocess

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from loa_tf.datasets.cohort import load_cohort
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.reporting.metrics import psnr
from loa_tf.settings.config import DataConfig
from reproduce.experiments.total_variation import WEIGHTS, total_variation, tune_weight


@pytest.fixture(scope="module")
def truth():
    return load_cohort(None, DataConfig(crop=(49, 56), slices=1, patients=(1, 1, 1))).test.take([0])


def noisy(images, deviation):
    return images + deviation * np.random.default_rng(0).standard_normal(images.shape)


def test_with_all_of_kspace_it_is_scikit_images_denoiser(truth):
    image = np.pad(noisy(truth[0], 0.05), 8)  # the margin makes periodic and mirrored borders alike
    ours = total_variation(fft2c(image[None]), np.ones(image.shape, bool), 0.03)[0]
    # scikit-image takes forward differences, and we take backward ones.
    theirs = np.flip(denoise_tv_chambolle(np.flip(image), 0.03, eps=1e-9, max_num_iter=2000))
    assert ours.dtype == np.complex64
    assert np.abs(ours - theirs).max() < 0.005 < np.abs(image - theirs).max() / 10


def test_it_agrees_with_bart(truth, bart, tmp_path):
    truth = truth[:, :48]  # on odd sizes, `pics` 0.8 does not return the image in our convention
    mask = draw_mask("radial:30", truth.shape[1:])
    kspace = (mask * fft2c(truth)).astype(np.complex64)
    for name, array in (("kspace", kspace[0]), ("maps", np.ones_like(kspace[0])), ("mask", mask)):
        (tmp_path / f"{name}.hdr").write_text("# Dimensions\n{} {}\n".format(*mask.shape))
        array.astype(np.complex64).T.tofile(tmp_path / f"{name}.cfl")
    command = "pics -w 1 -R T:3:0:0.004 -u 0.05 -i 500 -p mask kspace maps image"
    subprocess.run([bart, *command.split()], cwd=tmp_path, check=True, capture_output=True)
    theirs = np.fromfile(tmp_path / "image.cfl", np.complex64).reshape(mask.shape[::-1]).T
    ours = total_variation(kspace, mask, 0.004)
    assert psnr(ours, truth) == pytest.approx(psnr(theirs, truth[0]), abs=0.1)
    assert psnr(ours, truth) > psnr(ifft2c(kspace), truth) + 3


def test_a_mask_without_the_zero_frequency_gives_a_finite_image(truth):
    mask = draw_mask("radial:30", truth.shape[1:]).copy()
    mask[24, 28] = False
    assert np.isfinite(total_variation(fft2c(truth), mask, 0.004)).all()


def test_tuning_answers_noise_with_a_larger_weight(truth):
    mask = draw_mask("radial:60", truth.shape[1:])
    assert tune_weight(fft2c(truth), mask, truth) <= WEIGHTS[2]
    assert tune_weight(fft2c(noisy(truth, 0.1)), mask, truth) == WEIGHTS[-1]
