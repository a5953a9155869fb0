import json

import h5py
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import metrics as skimage

import loa_tf
from loa_tf.physics.fourier import ifft2c
from tests.scans import full_scan, head, ismrmrd_header, lines, run, write_dicom

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]
TRUTH = head((40, 32), 3) * np.array([1, 3, 2], np.float32)[:, None, None]
IMAGE = np.abs(TRUTH + 0.05 * np.random.default_rng(0).standard_normal(TRUTH.shape, np.float32))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("truth.npy", TRUTH)
    np.save("image.npy", IMAGE)


def psnr(image, truth):
    return [
        skimage.peak_signal_noise_ratio(t, x, data_range=t.max()) for x, t in zip(image, truth, strict=True)
    ]


def printed(*arguments):
    text = run("score", *arguments, "--json")
    return json.loads(text[text.index("{") :])


def test_the_command_prints_the_means_and_each_slice():
    expected, record = psnr(IMAGE, TRUTH), printed("image.npy", "--reference", "truth.npy")
    assert_allclose([each["psnr"] for each in record["slices"]], expected, rtol=1e-6)
    assert record["psnr"] == pytest.approx(np.mean(expected))
    assert f"{np.mean(expected):.2f} ± {np.std(expected):.2f}" in run(
        "score", "image.npy", "--reference", "truth.npy"
    )
    assert printed("truth.npy", "--reference", "truth.npy")["psnr"] is None
    inside = printed("image.npy", "--reference", "truth.npy", "--object")
    assert inside["ssim"] == pytest.approx(loa_tf.score(IMAGE, TRUTH, in_object=True).ssim.mean())


def test_a_fastmri_file_is_scored_in_its_field_of_view_and_by_its_own_target():
    kspace = full_scan((48, 28), 2, coils=2, noise=0.01).kspace
    whole = np.linalg.norm(ifft2c(kspace), axis=1)
    image, target = whole + 0.02, 1.01 * whole[:, 12:36, 2:26]
    with h5py.File("scan.h5", "w") as file:
        file["kspace"], file["reconstruction_rss"] = kspace, target
        file["ismrmrd_header"] = ismrmrd_header((48, 28), (24, 24))
    np.save("ours.npy", image)
    image = image[:, 12:36, 2:26]
    assert_allclose(loa_tf.score_file("ours.npy", "scan.h5").psnr, psnr(image, target / 1.01), atol=1e-3)
    record = printed("ours.npy", "--reference", "scan.h5", "--convention", "fastmri")
    assert record["psnr"] == pytest.approx(
        skimage.peak_signal_noise_ratio(target, image, data_range=target.max())
    )


def test_coils_in_a_bare_array_are_combined():
    kspace = full_scan((64, 64), 1, coils=6, noise=0.005).kspace[0]
    truth = np.linalg.norm(ifft2c(kspace), axis=0)
    np.save("coils.npy", kspace)
    np.save("one.npy", truth + 0.01)
    assert_allclose(loa_tf.score_file("one.npy", "coils.npy").psnr, psnr([truth + 0.01], [truth]), atol=1e-3)


def test_an_image_in_other_units_is_flagged_or_rescaled():
    np.save("large.npy", 500 * IMAGE)
    with pytest.warns(UserWarning, match=r"multiplied by 0.002.*`rescale`"):
        assert loa_tf.score_file("large.npy", "truth.npy").psnr.max() < 0
    assert_allclose(
        loa_tf.score_file("large.npy", "truth.npy", rescale=True).psnr, psnr(IMAGE, TRUTH), atol=0.1
    )


def test_a_mirrored_image_is_flagged():
    np.save("mirrored.npy", IMAGE[:, :, ::-1])
    with pytest.warns(UserWarning, match="with its columns reversed"):
        loa_tf.score_file("mirrored.npy", "truth.npy")


def test_files_that_state_their_axes_are_turned_alike(tmp_path):
    truth = loa_tf.read_image(write_dicom(tmp_path / "series", 100 * TRUTH))
    noisy = truth.data + IMAGE
    volume = nib.Nifti1Image(noisy.transpose(1, 2, 0), truth.geometry.affine)
    nib.save(nib.as_closest_canonical(volume), "turned.nii")
    assert loa_tf.read_image("turned.nii").data.shape != noisy.shape
    assert_allclose(loa_tf.score_file("turned.nii", "series").psnr, psnr(noisy, truth.data), rtol=1e-6)


def test_a_series_is_scored_frame_by_frame_without_its_empty_slices():
    truth = np.stack([TRUTH, 2 * TRUTH]) * np.array([1, 0, 1])[:, None, None]
    for name, array in (("truth", truth), ("image", truth + 0.1)):
        nib.save(nib.Nifti1Image(array.transpose(2, 3, 1, 0), np.eye(4)), f"{name}.nii")
    scores = loa_tf.score_file("image.nii", "truth.nii")
    assert scores.places == ((0, 0), (0, 2), (1, 0), (1, 2)) and "Left out 2 slices" in scores.notes[0]
    assert_allclose(scores.psnr, 20 * np.log10(np.array([1, 2, 2, 4]) / 0.1), rtol=1e-5)


@pytest.mark.parametrize(
    ("image", "reference", "cause"),
    [
        ("image.npy", "gaps.npy", "gaps.npy: it is already undersampled"),
        ("gaps.npy", "truth.npy", "gaps.npy holds k-space"),
        (
            "swapped.npy",
            "truth.npy",
            "3x32x40 and the reference 3x40x32 (slices, rows, columns); it seems to be tr",
        ),
        ("image.npy", "nothing.npy", "nothing.npy: there is no such file"),
    ],
)
def test_what_cannot_be_scored_is_refused(image, reference, cause):
    np.save("gaps.npy", full_scan((40, 32)).kspace[:, 0] * lines((40, 32)))
    np.save("swapped.npy", IMAGE.swapaxes(1, 2))
    assert cause in run("score", image, "--reference", reference, code=2)


@pytest.mark.parametrize("how", ["standardised", "to its peak", "with an offset"])
def test_rescaling_undoes_a_normalisation_and_forgives_no_noise_floor(how):
    mean, deviation, peak = (f(IMAGE, axis=(1, 2), keepdims=True) for f in (np.mean, np.std, np.max))
    ways = {
        "standardised": (IMAGE - mean) / deviation,
        "to its peak": IMAGE / peak,
        "with an offset": IMAGE + 9,
    }
    np.save("normalised.npy", ways[how])
    scores = loa_tf.score_file("normalised.npy", "truth.npy", rescale=True)
    assert_allclose(scores.psnr, psnr(IMAGE, TRUTH), atol=2)
    np.save("floor.npy", np.hypot(TRUTH, 0.1))
    assert "Multiplied the image" in loa_tf.score_file("floor.npy", "truth.npy", rescale=True).notes[0]


@pytest.mark.parametrize("convention", ["slice", "fastmri"])
def test_an_interpolated_image_is_brought_to_the_reference_s_pixels(convention):
    import scipy.signal

    truth = TRUTH[:, 4:36] + 1
    np.save("square.npy", truth)
    np.save("fine.npy", scipy.signal.resample(scipy.signal.resample(truth, 64, axis=1), 64, axis=2))
    assert loa_tf.score_file("fine.npy", "square.npy", convention=convention).psnr.min() > 35


def test_a_prostate_file_s_target_has_its_rows_reversed():
    with h5py.File("AXT2.h5", "w") as file:
        file["calibration_data"], file["reconstruction_rss"] = (
            np.ones((3, 2, 8, 8), complex),
            TRUTH[:, 35:3:-1],
        )
    np.save("ours.npy", TRUTH[:, 4:36])
    np.save("theirs.npy", TRUTH[:, 35:3:-1])
    for name in ("ours.npy", "theirs.npy"):
        assert loa_tf.score_file(name, "AXT2.h5", convention="fastmri").nmse.max() == 0


def test_our_own_series_is_read_as_frames_of_slices():
    loa_tf.write_image("series.npy", np.stack([IMAGE, 2 * IMAGE]))
    loa_tf.write_image("truths.npz", np.stack([TRUTH, 2 * TRUTH]))
    assert_allclose(loa_tf.score_file("series.npy", "truths.npz").psnr, psnr(IMAGE, TRUTH) * 2, rtol=1e-5)
