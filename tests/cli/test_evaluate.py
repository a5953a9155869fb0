"""`evaluate` on raw scans gives the scores of `reconstruct`'s images."""

import h5py
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

import loa_tf
from loa_tf.datasets.cohort import load_cohort
from loa_tf.physics.fourier import ifft2c
from loa_tf.settings.config import DataConfig
from tests.scans import full_scan, ismrmrd_header

pytestmark = pytest.mark.slow
MASK = "cartesian:60"


def psnr(images, truth):
    return np.mean(
        [peak_signal_noise_ratio(t, abs(x), data_range=t.max()) for x, t in zip(images, truth, strict=True)]
    )


def test_every_slice_is_scored_in_its_field_under_the_mask_that_reconstruct_draws(tmp_path):
    kspace = full_scan((40, 24), 12, noise=0.02).kspace
    (scans := tmp_path / "scans").mkdir()
    with h5py.File(scans / "scan.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = kspace, ismrmrd_header((40, 24), (20, 24))
    loa_tf.reconstruct_file(scans / "scan.h5", tmp_path / "image.npy", mask=MASK, seed=5, crop=True)
    expected = psnr(np.load(tmp_path / "image.npy"), abs(ifft2c(kspace))[:, 0, 10:30])

    report = loa_tf.evaluate("general", MASK, scans, seed=np.int64(5))
    [record] = report.records()
    assert record["slices"] == 12 and record["psnr"] == pytest.approx(expected, abs=0.01)
    assert "every slice" in str(report)
    few = loa_tf.evaluate("general", MASK, scans, config={"raw": {"scored_slices": 2}})
    assert few.records()[0]["slices"] == 2 and "a sample of at most 2" in str(few)


def test_coils_are_not_scored_as_slices(tmp_path):
    kspace = full_scan((48, 48), 1, coils=6, noise=0.005).kspace
    np.save(tmp_path / "scan.npy", kspace[0])
    truth = np.linalg.norm(ifft2c(kspace), axis=1)
    with pytest.warns(UserWarning, match="its axes are chw"):
        [record] = loa_tf.evaluate("general", MASK, tmp_path).records()
    assert record["slices"] == 1
    assert record["psnr"] == pytest.approx(psnr(loa_tf.reconstruct(kspace, MASK).image, truth), abs=0.01)
    with pytest.warns(UserWarning, match="its axes are chw"):  # as the paper's network meets them
        slices = load_cohort(tmp_path, DataConfig(crop=(48, 48))).test
    np.testing.assert_allclose(abs(slices.take(range(len(slices)))), truth / truth.max(), atol=1e-5)


def test_a_reference_with_partial_fourier_is_flagged(tmp_path):
    np.save(tmp_path / "scan.npy", full_scan((32, 32), 1, noise=0.01).kspace * (np.arange(32) >= 8))
    with pytest.warns(UserWarning, match=r"scan\.npy: it is already undersampled, by partial Fourier to 75%"):
        loa_tf.evaluate("general", MASK, tmp_path)


@pytest.mark.parametrize("seed", [-1, 0.5, "3", 2**32])
def test_a_seed_is_checked_as_its_flag_is(seed, tmp_path):
    calls = (
        lambda: loa_tf.train(seed=seed),
        lambda: loa_tf.adapt("t1", MASK, seed=seed),
        lambda: loa_tf.evaluate("t1", seed=seed),
        lambda: loa_tf.study("scan.npy", MASK, tmp_path, seed=seed),
    )
    for call in calls:
        with pytest.raises(loa_tf.InputError, match="`seed` must be a whole number"):
            call()
