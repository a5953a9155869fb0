"""The sequence's times, as other programs read them from what we write."""

import json
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pydicom
import pytest

from loa_tf.files import Geometry, Image, Timing, Volumes, read_images, write_image, write_phase
from tests.scans import full_scan, head, run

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
    assert [replace(timing, varies=()) for timing in found] == [replace(t, varies=()) for t in timings]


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
    stated = {
        "RepetitionTime": 0.04,
        "TriggerTimes": [0.01, 0.05, 0.09, 0.13],
        "InversionTime": 0.3,
        "Units": "rad",
    }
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


def dynamic(times, **others):
    return [
        Timing(2, 5, frame_time=t, varies=("repetition",), position=(n,), **others)
        for n, t in enumerate(times)
    ]


FLOW = [
    Timing(3, 5, frame_time=20 * n + 5 * step, varies=("phase", "set"), position=(n, step))
    for n, step in np.ndindex(3, 2)
]
INVERSIONS = [Timing(2, 5, time, varies=("inversion",), position=(n,)) for n, time in enumerate((300, 900))]
SERIES = {
    "even": (
        dynamic([0, 400, 800], clock=37_230_500),
        {"RepetitionTime": 0.4, "RepetitionTimeExcitation": 0.005},
    ),
    "uneven": (dynamic([0, 400, 2000]), {"VolumeTiming": [0, 0.4, 2]}),
    "untimed": (dynamic([None] * 3), {"RepetitionIndex": [0, 1, 2]}),
    "flow": (
        FLOW,
        {"SeriesAxes": ["phase", "set"], "PhaseIndex": [0, 0, 1, 1, 2, 2], "SetIndex": [0, 1] * 3},
    ),
    "inversions": (INVERSIONS, {"InversionTimes": [0.3, 0.9], "RepetitionTime": 0.005}),
}


@pytest.mark.parametrize("name", SERIES)
def test_a_sidecar_keeps_to_the_schema_of_bids(tmp_path, name):
    timings, stated = SERIES[name]
    write_image(tmp_path / "a.nii", images(timings))
    found = sidecar(tmp_path / "a.nii")
    assert stated.items() <= found.items()
    assert ({"RepetitionTime", "VolumeTiming"} & found.keys()) <= stated.keys()
    fields = pytest.importorskip("bidsschematools.schema").load_schema().objects.metadata
    for key in found.keys() & fields.keys():
        pytest.importorskip("jsonschema").validate(found[key], fields[key].to_dict())


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("affine", [AFFINE, None], ids=["placed", "unplaced"])
def test_dciodvfy_finds_no_error(tmp_path, name, affine):
    program = shutil.which("dciodvfy") or pytest.skip("needs dicom3tools on the PATH")
    write_phase(tmp_path / "a.dcm", [Image(head(), Geometry(affine, timing=t)) for t in SERIES[name][0]])
    report = subprocess.run([program, max((tmp_path / "a.dcm").iterdir())], capture_output=True, text=True)
    assert "Error" not in report.stderr and "MRImage" * (affine is not None) in report.stderr


def test_dicom_has_a_series_for_each_set_and_a_trigger_only_if_gated(tmp_path):
    for name in ("flow", "even"):
        write_image(tmp_path / f"{name}.dcm", images(SERIES[name][0]))
        peaks = [image.data.max() for image in read_images(tmp_path / f"{name}.dcm")]
        assert peaks == pytest.approx(range(1, len(peaks) + 1), rel=1e-3)
    flow, even = (
        [*map(pydicom.dcmread, sorted((tmp_path / n).iterdir())[::3])] for n in ("flow.dcm", "even.dcm")
    )
    assert [(d.SeriesNumber, d.TemporalPositionIdentifier, d.TriggerTime) for d in flow[2:4]] == [
        (1, 2, 20),
        (3, 2, 25),
    ]
    assert len({d.SeriesInstanceUID for d in flow}) == 2
    assert "TriggerTime" not in even[1] and (even[1].AcquisitionTime, even[1].TemporalResolution) == (
        "102030.500000",
        400,
    )


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_a_series_axes_come_back(tmp_path, suffix):
    write_image(tmp_path / f"a{suffix}", images(FLOW))
    assert [image.geometry.timing for image in read_images(tmp_path / f"a{suffix}")] == FLOW


def test_bart_s_echoes_and_frames_stay_in_their_dimensions(tmp_path):
    (tmp_path / "k.hdr").write_text("# Dimensions\n36 31 1 1 1 2 1 1 1 1 3\n")
    (full_scan().kspace[0, 0].T * np.arange(1, 7).reshape(6, 1, 1)).astype("<c8").tofile(tmp_path / "k.cfl")
    scans = list(Volumes(tmp_path / "k.cfl"))
    assert (scans[4].geometry.timing.varies, scans[4].geometry.timing.position) == (
        ("echo", "repetition"),
        (1, 1),
    )
    write_image(tmp_path / "x.cfl", [Image(scan.kspace[:, 0], scan.geometry) for scan in scans])
    assert (tmp_path / "x.hdr").read_text().split()[2:13] == (tmp_path / "k.hdr").read_text().split()[2:]
    assert (tmp_path / "x.cfl").read_bytes() == (tmp_path / "k.cfl").read_bytes()


@pytest.mark.parametrize(("unit", "step"), [("sec", 2.5), ("msec", 700), ("unknown", 3)])
def test_nifti_keeps_its_time_step_and_has_at_least_three_axes(tmp_path, unit, step):
    source = nib.Nifti1Image(head().transpose(1, 2, 0)[:, :, None], AFFINE)
    source.header.set_xyzt_units("mm", unit)
    source.header["pixdim"][4] = step
    source.to_filename(tmp_path / "in.nii")
    write_image(tmp_path / "out.nii", read_images(tmp_path / "in.nii"))
    header = nib.load(tmp_path / "out.nii").header
    assert (header.get_zooms()[3], header.get_xyzt_units()) == (step, ("mm", unit))
    write_image(tmp_path / "plane.nii", head()[0])
    assert nib.load(tmp_path / "plane.nii").shape == (36, 31, 1)


def test_one_time_serves_all_volumes_and_too_few_give_a_warning(tmp_path):
    kspace = full_scan().kspace[:, None]
    np.savez(tmp_path / "k.npz", kspace=kspace, echo_time_ms=4)
    assert [scan.geometry.timing.echo_time for scan in Volumes(tmp_path / "k.npz")] == [4] * 3
    np.savez(tmp_path / "k.npz", kspace=kspace, echo_time_ms=[4, 8])
    with pytest.warns(UserWarning, match="echo_time_ms has 2 values for 3 volumes"):
        Volumes(tmp_path / "k.npz")
