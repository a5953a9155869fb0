"""What the commands write, and what they leave alone."""

import json
import os
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import loa_tf
from loa_tf.api import files
from loa_tf.files import Geometry, Scan, Timing, write_kspace
from loa_tf.physics.fourier import AXES, ifft2c
from tests.files.test_outputs import contents, room_for
from tests.scans import SHAPE, full_scan, lines, run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs links and limits")
KSPACE = full_scan(slices=1).kspace
PLAIN = ("--method", "zero-filled")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_kspace("k.cfl", Scan(KSPACE))
    for name in ("scans/a.npy", "scans/z.npy"):
        write_kspace(name, Scan(KSPACE))
    np.save("mask.npy", np.ones(SHAPE))
    Path("model.keras").touch()


@pytest.mark.parametrize(
    "command",
    [
        "reconstruct k -o k.cfl",
        "reconstruct k.cfl -o a.npy --trace k.hdr",
        "reconstruct k.hdr -o a.npy --phase k.cfl",
        "reconstruct k --mask mask.npy -o scans/../mask.npy",
        "reconstruct k --model model.keras -o a.npy --trace model.keras",
        "reconstruct k --maps mask.npy -o a.npy --save-maps mask.npy",
        "reconstruct k -o a.npy --error-map k.cfl",
        "reconstruct scans -o linked",
        "adapt --model model.keras --mask radial:20 -o model.keras",
        "adapt --model . --mask radial:20 -o model.keras",
    ],
)
def test_force_replaces_no_input(tmp_path, command):
    Path("linked").mkdir()
    os.replace("scans/z.npy", "linked/a.npy")
    Path("scans/z.npy").symlink_to("../linked/a.npy")
    before = contents(tmp_path)
    assert "would replace the input" in run(*command.split(), "--force", code=2)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "outputs", ["k -o k.hdr/a.npy", "k -o a.npy --phase k.hdr/p.nii", "scans -o k.hdr/out"]
)
def test_an_output_that_cannot_be_written_is_found_before_the_scan_is_read(monkeypatch, outputs):
    monkeypatch.delattr(files, "ScanFile")
    assert "k.hdr is not a folder" in run("reconstruct", *outputs.split(), code=2)


def test_a_scan_that_cannot_be_opened_or_written_does_not_stop_its_folder():
    Path("scans/gone.h5").symlink_to("nowhere")
    write_kspace("scans/large.npy", Scan(KSPACE.repeat(8, axis=0)))
    write_kspace("scans/taken.npy", Scan(KSPACE))
    Path("out/taken.npy").mkdir(parents=True)
    with room_for(2 * KSPACE.nbytes):
        said = run("reconstruct", "scans", "-o", "out", *PLAIN, code=2)
    assert "3 of 5 failed: scans/gone.h5, scans/large.npy, scans/taken.npy" in said
    assert "out/large.npy: it cannot be written (the disk" in said
    assert sorted(os.listdir("out")) == ["a.npy", "taken.npy", "z.npy"]


def test_each_echo_keeps_its_phase_and_its_time():
    echoes = [Scan(KSPACE * 1j**n, geometry=Geometry(timing=Timing(4.0 + n))) for n in range(3)]
    write_kspace("echoes.npz", echoes)
    run("reconstruct", "echoes.npz", "-o", "size.nii", "--phase", "phase.nii", "--magnitude", *PLAIN)
    size, phase = (nib.load(f"{name}.nii").get_fdata()[:, :, 0] for name in ("size", "phase"))
    assert_allclose(
        size * np.exp(1j * phase), ifft2c(KSPACE)[0, 0, ..., None] * 1j ** np.arange(3), atol=1e-5
    )
    for name in ("size", "phase"):
        assert json.loads(Path(f"{name}.json").read_text())["EchoTime"] == [0.004, 0.005, 0.006]


def test_the_error_map_is_that_of_python():
    kspace = full_scan(slices=1, noise=0.01).kspace * lines(SHAPE)
    np.save("under.npy", kspace)
    assert "PSNR" in run("reconstruct", "under.npy", "-o", "a.npy", "--error-map", "error.npy")
    assert_allclose(np.load("error.npy"), loa_tf.reconstruct(kspace, error_map=True).error_map, rtol=1e-4)
    with pytest.raises(loa_tf.InputError, match="`error_map` takes the name of a file"):
        loa_tf.reconstruct_file("under.npy", "b.npy", error_map=True)


def test_a_guess_is_reported_once_to_every_caller():
    np.save("scans/a.npy", np.fft.ifftshift(KSPACE, AXES))
    reports = [
        run("reconstruct", "scans/a.npy", "-o", "a.npy", *PLAIN),
        run("reconstruct", "scans", "-o", "first", *PLAIN),
        loa_tf.reconstruct_file("scans/a.npy", "b.npy", method="zero-filled"),
        loa_tf.reconstruct_folder("scans", "second", method="zero-filled").notes[Path("scans/a.npy")],
    ]
    assert [str(report).count("at the corner") for report in reports] == [1] * 4


def test_a_method_is_named_in_any_case_and_an_unknown_one_lists_them():
    run("reconstruct", "k", "-o", "a.npy", "--method", "Zero-Filled")
    assert "learned, zero-filled, " in run("reconstruct", "k", "-o", "b.npy", "--method", "magic", code=2)
