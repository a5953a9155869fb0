"""`loa-tf reconstruct` from file to file: its methods, its outputs, several volumes, and folders."""

import json
import shutil
import subprocess

import h5py
import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import loa_tf
from loa_tf.files import Geometry, Scan, write_maps
from loa_tf.files.maps import read_map_sets
from loa_tf.physics.fourier import fft2c, ifft2c
from tests.release import OLD_FILES
from tests.scans import error, full_scan, ismrmrd_header, line, lines, run, write_dicom, write_ismrmrd

SHAPE = (40, 48)
MASK = lines(SHAPE, 3, 14)
SCAN = full_scan(SHAPE, 2, 4, noise=0.005)
KSPACE, TRUTH = SCAN.kspace * MASK, np.abs(SCAN.truth)
ZERO_FILLED = np.linalg.norm(ifft2c(KSPACE), axis=1)


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", KSPACE)


def image_of(*arguments, source="k.npy"):
    assert "Warning" not in run("reconstruct", source, "-o", "out.npy", "--force", *arguments)
    return np.load("out.npy")


def write_raw(path, volumes, counter="contrast"):
    readouts = [
        line(part[..., column], column, slice=n, position=(0, 0, 5 * n), **{counter: volume})
        for volume, kspace in enumerate(volumes)
        for n, part in enumerate(kspace)
        for column in np.flatnonzero(MASK[0])
    ]
    return write_ismrmrd(path, ismrmrd_header(SHAPE), readouts)


def test_the_default_is_that_of_python():
    assert_array_equal(image_of(), loa_tf.reconstruct(KSPACE, model="general").image)


def test_the_classical_methods():
    assert_allclose(np.abs(image_of("--method", "zero-filled")), ZERO_FILLED, atol=1e-5)
    errors = [error(np.abs(image_of("--method", method)), TRUTH) for method in ("TV", "sense")]
    assert errors[0] < errors[1] < error(ZERO_FILLED, TRUTH)
    assert "--model" in run("reconstruct", "k.npy", "--method", "tv", "--model", "t1", "-o", "x.npy", code=2)


@pytest.mark.parametrize("model", [str(OLD_FILES / "general-0.2.keras"), "general"])
def test_the_measured_samples_are_kept_unless_declined(model):
    kspace = full_scan(SHAPE, 1, noise=0.03).kspace[0, 0] * MASK
    np.save("one.npy", kspace)
    kept, denoised = (
        image_of("--model", model, *flag, source="one.npy") for flag in ([], ["--no-keep-samples"])
    )
    assert error(fft2c(kept) * MASK, kspace) < 1e-5
    assert error(fft2c(denoised) * MASK, kspace) > 0.005


def test_virtual_coils_and_magnitude():
    image = image_of("--virtual-coils", 3, "--magnitude")
    assert image.dtype == np.float32
    assert_array_equal(image, np.abs(loa_tf.reconstruct(KSPACE, virtual_coils=3).image))
    assert not np.array_equal(image, image_of("--magnitude"))


@pytest.mark.parametrize("method", ["learned", "zero-filled"])
def test_saved_maps_serve_again(method):
    run("reconstruct", "k.npy", "--method", method, "--save-maps", "maps.cfl", "-o", "first.npy")
    assert error(np.abs(image_of("--maps", "maps.cfl")), TRUTH) < error(ZERO_FILLED, TRUTH) / 2


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".cfl", ".mat", ".nii.gz"])
@pytest.mark.parametrize("slices", [1, 2])
def test_two_sets_of_maps_come_back(suffix, slices):
    maps = np.stack([SCAN.maps, 0.5j * SCAN.maps[:, ::-1]], 1)[:slices].astype(np.complex64)
    write_maps(f"maps{suffix}", maps, Geometry())
    assert_array_equal(read_map_sets(f"maps{suffix}", Scan(KSPACE[:slices])), maps)


def test_the_papers_network_takes_both_sets_as_in_python():
    sets = np.stack([SCAN.maps, SCAN.maps[:, ::-1]])
    np.save("two.npy", sets)
    expected = loa_tf.reconstruct(
        np.load("k.npy"), maps=sets.swapaxes(0, 1), model=str(OLD_FILES / "scanner.keras")
    ).image
    assert_array_equal(image_of("--model", str(OLD_FILES / "scanner.keras"), "--maps", "two.npy"), expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("k.npy -o k.npy --force", "different files"),
        ("k.npy -o x.npy --save-maps x.npy", "different files"),
        ("k.npy -o x.npy --save-maps x.png", "cannot hold complex coil maps"),
        ("k.npy -o x.npy --plot x.txt", "must end in"),
        ("k.npy -o x.npy --suffix .h5", "for a folder"),
        ("k.npy -o x.npy --axes vshw --save-maps x.cfl", "one coil"),
        (". -o x.npy", "--suffix chooses"),
        (". -o x --suffix .txt", "--suffix must be"),
        (". -o x --trace x.csv", "--trace names one file"),
        (". -o x --model absent", "absent is not"),
        (". -o . --force", "folder of their own"),
    ],
)
def test_refusals_come_before_anything_is_written(tmp_path, arguments, cause):
    assert cause in run("reconstruct", *arguments.split(), code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["k.npy"]


@pytest.mark.parametrize("method", ["learned", "zero-filled"])
@pytest.mark.parametrize("coils", [1, 4])
def test_echoes_keep_their_relative_phase_and_scale(method, coils):
    made = full_scan(SHAPE, 2, coils)
    change = 0.4 * np.exp(1j * (1 + np.linspace(-1, 1, SHAPE[0])))[:, None]  # decay, and an uneven field
    write_raw("echoes.h5", [made.kspace, fft2c(change * ifft2c(made.kspace))])
    first, second = image_of("--method", method, source="echoes.h5")
    inside = np.abs(made.truth) > 0
    assert error(second[inside], (change * first)[inside]) < 0.03
    alone = image_of("--method", method, "--volume", 1, source="echoes.h5")
    assert error(np.abs(second[inside]), np.abs(alone[inside])) < 0.05


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="needs dcm2niix on the PATH")
def test_a_dicom_series_has_the_voxels_and_places_of_the_nifti_file(tmp_path):
    write_raw("frames.h5", [KSPACE, KSPACE / 2], "repetition")
    for name in ("series.dcm", "direct.nii"):
        run("reconstruct", "frames.h5", "--method", "zero-filled", "-o", name)
    subprocess.run(["dcm2niix", "-f", "converted", "-o", ".", "series.dcm"], check=True, capture_output=True)
    converted, direct = (
        nib.as_closest_canonical(nib.load(f"{name}.nii")) for name in ("converted", "direct")
    )
    assert_allclose(converted.affine, direct.affine, atol=1e-3)
    assert_allclose(converted.get_fdata() / 1000, direct.get_fdata(), atol=1e-4)
    assert "DERIVED" in json.loads((tmp_path / "converted.json").read_text())["ImageType"]


def test_a_folder_with_no_kspace_says_what_it_holds(tmp_path):
    assert "DICOM images" in run("reconstruct", write_dicom(tmp_path / "a", TRUTH), "-o", "x.png", code=2)
    (tmp_path / "b").mkdir()
    assert "no k-space files" in run("reconstruct", "b", "-o", "x", code=2)


def write_fastmri(path, kspace):
    """As fastMRI's: the readout is oversampled, and the target is the central square."""
    with h5py.File(path, "w") as file:
        file["kspace"] = fft2c(np.pad(ifft2c(kspace), [(0, 0), (0, 0), (20, 20), (0, 0)]))
        file["reconstruction_rss"] = np.linalg.norm(ifft2c(kspace), axis=1)[..., 4:-4]
        file["ismrmrd_header"] = ismrmrd_header((80, 48), (40, 40))


@pytest.mark.parametrize("crop", [[], ["--crop"]])
def test_a_fastmri_folder_can_be_scored_as_fastmri_scores(tmp_path, crop):
    (tmp_path / "val").mkdir()
    for slices in (1, 2):
        write_fastmri(f"val/file{slices}.h5", SCAN.kspace[:slices])
    run("reconstruct", "val", "--mask", "equispaced:60", "--magnitude", *crop, "-o", "images")
    for path in (tmp_path / "val").iterdir():
        with h5py.File(path) as scan, h5py.File(tmp_path / "images" / path.name) as result:
            target, image = scan["reconstruction_rss"][()], result["reconstruction"][()]
        assert image.ndim == 3 and image.dtype == np.float32
        top, left = ((side - 40) // 2 for side in image.shape[1:])
        image = image[:, top : top + 40, left : left + 40]
        assert peak_signal_noise_ratio(target, image, data_range=target.max()) > 26
        assert structural_similarity(target[0], image[0], data_range=target.max()) > 0.8


def test_a_folder_goes_on_past_a_bad_file_and_skips_what_is_done(tmp_path):
    scans, images = tmp_path / "scans", tmp_path / "images"
    scans.mkdir()
    (scans / "a.h5").write_text("broken")
    (scans / "notes.txt").write_text("not a scan")
    (scans / "._b.npy").write_text("a Mac's leftover")
    for name, array in {"b.v2": KSPACE, "mask": MASK, "c": SCAN.truth[0] + 0.01}.items():
        np.save(scans / f"{name}.npy", array)
    command = ["reconstruct", "scans", "--method", "zero-filled", "--mask", "scans/mask.npy", "-o", "images"]

    printed = run(*command, "--suffix", "CFL", code=2)
    assert "a.h5: it cannot be read" in printed and "Wrote 2 of 3" in printed
    assert printed.count("Warning:") == 1 and "c.npy looks like an image" in printed
    assert sorted(path.name for path in images.iterdir()) == ["b.v2.cfl", "b.v2.hdr", "c.cfl", "c.hdr"]
    assert_allclose(np.abs(loa_tf.read_image(images / "b.v2.cfl").data), ZERO_FILLED, atol=1e-5)

    write_raw(scans / "a.h5", [KSPACE])
    (images / "c.cfl").write_text("done before")
    assert "Skipped 2" in run(*command, "--suffix", ".cfl")
    assert (images / "a.cfl").exists() and (images / "c.cfl").read_text() == "done before"
    assert "Wrote 3 of 3" in run(*command, "--suffix", ".cfl", "--force")

    np.save(scans / "a.npy", KSPACE)
    assert "2 scans" in run(*command, "--suffix", ".cfl", "--force", code=2)
