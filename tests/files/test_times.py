"""The sequence's times, as other programs read them from what we write."""

import json
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pydicom
import pytest

from loa_tf.files import Geometry, Image, Timing, read_images, write_image, write_phase
from tests.scans import head, run

pytestmark = pytest.mark.filterwarnings("error")
AFFINE = np.array([[0, 0, 2.5, -7], [-2, 0, 0, 11], [0, 2, 0, 3], [0, 0, 0, 1]])
ECHOES = [Timing(time, 30, None, 15, n, varies=("echo",)) for n, time in enumerate((4, 9, 14.25), 1)]
FRAMES = [Timing(1.5, 3, 300, 50, frame_time=10 + 40 * n, varies=("phase",)) for n in range(4)]


def images(timings):
    return [Image((1 + n) * head(), Geometry(AFFINE, timing=timing)) for n, timing in enumerate(timings)]


def sidecar(path):
    return json.loads(path.with_name(path.name.partition(".")[0] + ".json").read_text())


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat", ".dcm"])
@pytest.mark.parametrize("timings", [ECHOES, FRAMES, ECHOES[1:2]], ids=["echoes", "frames", "one"])
def test_times_come_back(tmp_path, suffix, timings):
    write_image(tmp_path / f"a{suffix}", images(timings))
    found = [image.geometry.timing for image in read_images(tmp_path / f"a{suffix}")]
    assert found == [replace(timing, varies=()) for timing in timings]


def test_inspect_says_them(tmp_path):
    write_image(tmp_path / "a.npz", images(ECHOES))
    assert "TE 9 ms, TR 30 ms, flip angle 15 degrees, echo 2" in run(
        "inspect", tmp_path / "a.npz", "--volume", 1
    )


def test_a_sidecar_has_them_in_seconds(tmp_path):
    write_image(tmp_path / "echoes.nii.gz", images(ECHOES))
    stated = {
        "EchoTime": [0.004, 0.009, 0.01425],
        "EchoNumber": [1, 2, 3],
        "RepetitionTime": 0.03,
        "FlipAngle": 15,
    }
    assert stated.items() <= sidecar(tmp_path / "echoes.nii.gz").items()
    write_phase(tmp_path / "cine.nii", images(FRAMES))
    stated = {"VolumeTiming": [0.01, 0.05, 0.09, 0.13], "InversionTime": 0.3, "Units": "rad"}
    assert stated.items() <= sidecar(tmp_path / "cine.nii").items()
    header = nib.load(tmp_path / "cine.nii").header
    assert header.get_xyzt_units() == ("mm", "sec")
    assert (header.get_zooms()[3], header["toffset"]) == pytest.approx((0.04, 0.01))


def test_a_sidecar_goes_with_its_image_and_replaces_no_other_file(tmp_path):
    path = tmp_path / "a.nii"
    write_image(path, images(ECHOES))
    write_image(path, images(FRAMES), overwrite=True)
    write_image(tmp_path / "a.nii.gz", images(FRAMES))
    (tmp_path / "a.nii.gz").unlink()
    with pytest.warns(UserWarning, match="a.json belongs to a.nii,"):
        write_image(tmp_path / "a.nii.gz", images(ECHOES), overwrite=True)
    assert sidecar(path)["EchoTime"] == 0.0015
    (tmp_path / "a.nii.gz").unlink()
    write_image(path, head(), overwrite=True)
    assert list(tmp_path.iterdir()) == [path]

    (tmp_path / "a.json").write_text('{"mine": 1}')
    write_image(path, head(), overwrite=True)
    with pytest.warns(UserWarning, match="a.json is another program's"):
        write_image(path, images(ECHOES), overwrite=True)
    assert sidecar(path) == {"mine": 1}


def test_dicom_as_dcm2niix_sorts_it(tmp_path):
    program = shutil.which("dcm2niix") or pytest.skip("needs dcm2niix on the PATH")
    for name, timings in (("echoes", ECHOES), ("cine", FRAMES)):
        write_image(tmp_path / f"{name}.dcm", images(timings))
        subprocess.run([program, "-z", "n", "-f", name, "-o", tmp_path, tmp_path / f"{name}.dcm"], check=True)
    for timing in ECHOES:
        theirs = sidecar(tmp_path / f"echoes_e{timing.echo_number}")
        assert (theirs["EchoTime"], theirs["RepetitionTime"], theirs["FlipAngle"]) == (
            timing.echo_time / 1000,
            0.03,
            15,
        )
    peaks = nib.load(tmp_path / "cine.nii").get_fdata().max(axis=(0, 1, 2))
    assert peaks / peaks[0] == pytest.approx([1, 2, 3, 4], rel=1e-3)
    files = sorted((tmp_path / "cine.dcm").iterdir())[::3]
    assert [pydicom.dcmread(file).TriggerTime for file in files] == [10, 50, 90, 130]
