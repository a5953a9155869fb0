from pathlib import Path

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.datasets.subjects import find_scans, read_subject
from loa_tf.physics.fourier import ifft2c
from tests.scans import full_scan, head

KSPACE = full_scan((64, 64), 2, coils=2, noise=0.01).kspace
ROW, COLUMN = np.mgrid[-32:32, -32:32]


def read(folder, array, name="kspace", **options):
    np.savez(folder / "scan.npz", **{name: array})
    return read_subject(folder / "scan.npz", lambda scan: scan, **options)


@pytest.mark.parametrize(
    "points",
    [
        COLUMN % 2 == 0,
        (COLUMN % 16 != 7) | (abs(COLUMN) < 9),
        (np.random.default_rng(0).random(ROW.shape) < 0.7) | (np.hypot(ROW, COLUMN) < 9),
        COLUMN >= -16,
        np.stack([COLUMN < 99, ROW % 2 == 0])[:, None],
    ],
    ids=["every other line", "three lines", "random points", "partial Fourier", "in one slice"],
)
def test_kspace_with_gaps_is_never_the_truth(tmp_path, points):
    with pytest.raises(InputError, match=r"scan\.npz: it is already undersampled"):
        read(tmp_path, KSPACE * points)


def test_nor_is_its_zero_filled_image(tmp_path):
    with pytest.raises(InputError, match="the image of 5.% of k-space"):
        read(tmp_path, ifft2c(KSPACE[:, 0] * (COLUMN % 2 == 0)), "image")


@pytest.mark.parametrize(
    "points",
    [abs(COLUMN + 0.5) < 20, np.hypot(ROW, COLUMN) <= 32, np.random.default_rng(0).random(ROW.shape) < 0.98],
    ids=["zero padding", "cut corners", "zeros by chance"],
)
def test_these_are_no_gaps(tmp_path, points):
    truth = np.linalg.norm(ifft2c(KSPACE * points), axis=1)
    np.testing.assert_allclose(read(tmp_path, KSPACE * points).truth[0], truth, atol=1e-5)


def test_coils_are_told_from_slices_unless_the_axes_are_named(tmp_path):
    coils = full_scan((64, 64), 1, coils=6, noise=0.005).kspace[0]
    subject = read(tmp_path, coils)
    assert subject.frames[0].kspace.shape[:2] == (1, 6) and "If the coils are slices" in " ".join(
        subject.frames[0].notes
    )
    assert read(tmp_path, coils, axes="shw").frames[0].kspace.shape[:2] == (6, 1)
    assert read(tmp_path, full_scan((64, 64), 4).kspace[:, 0]).frames[0].kspace.shape[:2] == (4, 1)


def test_a_few_slices_are_spread_over_the_object(tmp_path):
    subject = read(
        tmp_path, head(slices=1) * np.array([0, 0.01, 0.01, 0.01, 1, 1, 1])[:, None, None], "image"
    )
    assert subject.is_simulated and subject.slices(None) == [1, 2, 3, 4, 5, 6] and subject.slices(1) == [5]


def test_each_scan_is_found_once_and_has_a_name_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (
        "a/t1.nii",
        "b/t1.nii",
        "b/seg.nii",
        "k.cfl",
        "k.hdr",
        "lines.npy",
        "out/figures/scores.png",
    ):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    found = find_scans([".", "k.hdr", "a/../a/t1.nii"], [Path("out/figures"), Path("lines.npy")])
    assert found == {name: Path(name) for name in ("k.cfl", "a/t1.nii", "b/t1.nii")}
