import json
import subprocess
import sys

import numpy as np
import pytest

import loa_tf
from loa_tf.files import Geometry, Scan, write_kspace
from tests.scans import full_scan, head, lines, run, write_dicom

SHAPE = (40, 48)
MASK = lines(SHAPE, 4, 12)


def test_kspace(tmp_path):
    kspace = full_scan(SHAPE, 3, 8, noise=0.02).kspace * MASK
    write_kspace(tmp_path / "k.h5", Scan(kspace, MASK, Geometry(np.diag([-2.0, 3, 5, 1]))))
    report = json.loads(run("inspect", tmp_path / "k.h5", "--json"))
    assert report == loa_tf.inspect(tmp_path / "k.h5")
    assert [report[key] for key in ("kind", "axes", "slices", "coils", "shape")] == [
        "k-space",
        "schw",
        3,
        8,
        [40, 48],
    ]
    assert report["sampling"]["fraction"] == 21 / 48 and report["sampling"]["pattern"] == "cartesian"
    assert report["calibration"] == {"shape": [40, 12], "separate": False}
    assert report["noise"]["deviation"] == pytest.approx(0.02, rel=0.25)
    assert (
        report["geometry"]["field_of_view_mm"] == [80, 144, 15] and report["geometry"]["orientation"] == "LAS"
    )
    text = run("inspect", tmp_path / "k.h5")
    assert "43.8% of k-space" in text and "40 x 12 points" in text and "2 x 3 x 5 mm" in text


def test_guesses_and_volumes_are_shown(tmp_path):
    np.save(tmp_path / "k.npy", np.fft.ifftshift(full_scan(SHAPE).kspace[:, 0], (1, 2)))
    text = run("inspect", tmp_path / "k.npy", "--axes", "vhw")
    assert "volumes      3" in text and "at the corner" in text
    assert "at the corner" not in run("inspect", tmp_path / "k.npy", "--no-guess")


def test_images_and_masks(tmp_path):
    report = loa_tf.inspect(write_dicom(tmp_path / "series", 1000 * head()))
    assert (report["kind"], report["slices"], report["geometry"]["voxel_mm"]) == ("image", 3, [0.5, 0.75, 4])
    for kind, array in (("mask", MASK), ("image", head(slices=2)), ("image", full_scan().truth)):
        np.save(tmp_path / "x.npy", array)
        assert f"holds        {kind}" in run("inspect", tmp_path / "x.npy")


def test_a_bad_file_is_named(tmp_path):
    (tmp_path / "k.h5").write_text("text")
    assert "k.h5: it cannot be read" in run("inspect", tmp_path / "k.h5", code=2)


def test_it_needs_no_tensorflow(tmp_path):
    np.save(tmp_path / "k.npy", full_scan().kspace)
    code = "import sys, loa_tf.cli as c; c.main(standalone_mode=False); sys.exit('tensorflow' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, "inspect", tmp_path / "k.npy"], check=True)
