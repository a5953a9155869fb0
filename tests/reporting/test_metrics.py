import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import metrics as skimage

from loa_tf._support.errors import InputError
from loa_tf.reporting.metrics import nmse, psnr, score, ssim

METRICS = (psnr, ssim, nmse)


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    truth = rng.random((3, 20, 17)) * np.array([1, 30, 0.01])[:, None, None]
    return abs(truth * (1 + 0.2 * rng.standard_normal(truth.shape))), truth


def test_each_slice_is_scored_by_its_own_peak_as_in_scikit_image(pair):
    scores = score(*pair)
    for n, (image, truth) in enumerate(zip(*pair, strict=True)):
        peak = truth.max()
        assert scores.psnr[n] == pytest.approx(skimage.peak_signal_noise_ratio(truth, image, data_range=peak))
        assert scores.ssim[n] == pytest.approx(skimage.structural_similarity(truth, image, data_range=peak))
        assert scores.nmse[n] == pytest.approx(skimage.normalized_root_mse(truth, image) ** 2)


def test_ssim_follows_its_formula(pair):
    image, truth = pair[0][1], pair[1][1]
    c1, c2 = (0.01 * truth.max()) ** 2, (0.03 * truth.max()) ** 2
    values = []
    for a, b in zip(*(sliding_window_view(x, (7, 7)).reshape(-1, 49) for x in (image, truth)), strict=True):
        cov = np.cov(a, b)
        luminance = (2 * a.mean() * b.mean() + c1) / (a.mean() ** 2 + b.mean() ** 2 + c1)
        values.append(luminance * (2 * cov[0, 1] + c2) / (cov.trace() + c2))
    assert ssim(image, truth) == pytest.approx([np.mean(values)])


@pytest.mark.parametrize("metric", METRICS)
def test_one_image_is_one_slice_not_a_stack_of_rows(metric, pair):
    assert metric(pair[0][0], pair[1][0]) == pytest.approx(metric(*pair)[:1])


@pytest.mark.parametrize("metric", METRICS)
def test_type_scale_and_phase_do_not_matter(metric):
    image, truth = np.random.default_rng(1).integers(0, 256, (2, 12, 12), np.uint8)
    expected = metric(image.astype(float), truth.astype(float))
    assert metric(image, truth) == pytest.approx(expected)
    assert metric(image * np.complex64(1e-30j), truth * np.float32(1e-30)) == pytest.approx(
        expected, rel=1e-4
    )


def test_summary_has_means_and_deviations(pair):
    scores = score(*pair)
    summary = scores.summary()
    assert list(summary) == ["psnr", "psnr_std", "ssim", "ssim_std", "nmse", "nmse_std"]
    assert (summary["psnr"], summary["nmse_std"]) == (scores.psnr.mean(), scores.nmse.std())
    assert score(pair[1], pair[1]).summary()["psnr"] == np.inf


@pytest.mark.parametrize(
    ("image", "truth", "cause"),
    [
        (np.ones((8, 9)), np.ones((9, 8)), r"\(8, 9\) and \(9, 8\)"),
        (np.ones((8, 8)), np.zeros((8, 8)), "empty"),
        (np.ones((4, 4)), np.ones((4, 4)), "7x7"),
    ],
)
def test_what_cannot_be_scored_is_refused(image, truth, cause):
    with pytest.raises(InputError, match=cause):
        score(image, truth)


def test_fastmris_convention_scores_the_central_square_as_one_volume(pair):
    image, truth = pair[0] - 0.5, pair[1]  # it does not take the size of real values
    scores = score(image, truth, convention="fastmri")
    image, truth, peak = image[:, 1:18], truth[:, 1:18], truth[:, 1:18].max()
    slices = [skimage.structural_similarity(t, x, data_range=peak) for x, t in zip(image, truth, strict=True)]
    assert scores.psnr == pytest.approx([skimage.peak_signal_noise_ratio(truth, image, data_range=peak)])
    assert scores.ssim == pytest.approx([np.mean(slices)])
    assert scores.nmse == pytest.approx([skimage.normalized_root_mse(truth, image) ** 2])


@pytest.mark.parametrize("convention", ["slice", "fastmri"])
def test_inside_the_object_the_air_does_not_count_and_a_dark_core_does(convention):
    radius = np.hypot(*np.ogrid[-32:32, -32:32])
    truth = 1.0 * ((radius > 10) & (radius < 18))
    noise = np.random.default_rng(0).random(truth.shape) * (radius > 27)
    clean, noisy = (score(truth + 0.1 + n, truth, convention=convention, in_object=True) for n in (0, noise))
    assert noisy.psnr == pytest.approx([20]) and noisy.ssim == pytest.approx(clean.ssim)
    assert score(truth + (radius < 3), truth, convention=convention, in_object=True).psnr < 20
