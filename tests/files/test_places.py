"""A spot in the patient, scanned in a random oblique plane, stays in its place through every format.

The signals are the spot's own Fourier transform in the patient's frame, left-posterior-superior.
"""

import re
import shutil
import subprocess
import warnings
from typing import NamedTuple

import nibabel as nib
import numpy as np
import PIL.Image
import pydicom
import pytest
from numpy.testing import assert_allclose

import loa_tf
from benchmarks import raw_files
from loa_tf.files import Geometry, Image, read_image, read_kspace, write_image, write_kspace
from loa_tf.physics.trajectories import draw_trajectory
from tests.scans import head

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MATRIX, VOXEL = np.array([30, 21, 10]), np.array([2.0, 3.0, 5.0])
WIDTH = 4.0  # millimetres: the spot's deviation
NEAR = 0.5  # millimetres: a quarter of the smallest voxel
FLIP = np.array([-1, -1, 1])  # to NIfTI's frame and back
ORDER = [*range(1, 10, 2), *range(0, 10, 2)]  # in which the slices are excited


class Plan(NamedTuple):
    quaternion: np.ndarray
    directions: np.ndarray  # a row each for the readout, the lines and the slices
    centre: np.ndarray
    spot: np.ndarray


def planned(seed):
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng(seed)
    x, y, z, w = Rotation.random(random_state=seed).as_quat()
    phase, read, normal = Rotation.from_quat([x, y, z, w]).as_matrix().T
    directions, centre = np.array([read, phase, normal]), rng.uniform(-60, 60, 3)
    offset = rng.choice([-1, 1], 3) * rng.uniform(3, 9, 3)
    return Plan(np.array([w, x, y, z]), directions, centre, centre + offset @ directions)


def readouts(plan, sign, is_3d, spokes=None):
    """Each one's samples, line, partition, slice and position. A grid's readout is oversampled twice."""
    rows, columns, depth = MATRIX
    along = (np.arange(2 * rows) - rows)[:, None] / 2 * (1, 0)
    paths = [along + (0, line - columns // 2) for line in range(columns)] if spokes is None else spokes
    for number, line in np.ndindex(depth, len(paths)):
        step = ORDER[number] - depth // 2
        position = plan.centre + (not is_3d) * step * VOXEL[2] * plan.directions[2]
        cycles = np.column_stack([paths[line], np.full(len(paths[line]), step * is_3d)])
        k, r = cycles / (MATRIX * VOXEL) @ plan.directions, plan.spot - position
        signal = np.exp(sign * 2j * np.pi * k @ r - 2 * (np.pi * WIDTH) ** 2 * (k**2).sum(axis=1))
        weight = 1 if is_3d else np.exp(-((r @ plan.directions[2] / WIDTH) ** 2) / 2)
        yield weight * signal[None], line, ORDER[number] * is_3d, number * (not is_3d), position


def ismrmrd_file(folder, plan, is_3d=False, vendor=None, spokes=None):
    import ismrmrd

    sides = MATRIX[: 2 + is_3d].tolist()
    encoding = raw_files.mrd_encoding((2 * sides[0], *sides[1:]), sides)
    if spokes is not None:
        encoding = raw_files.mrd_encoding(sides, trajectory="radial")
    header = ismrmrd.xsd.CreateFromDocument(raw_files.mrd_header(encoding))
    header.acquisitionSystemInformation = ismrmrd.xsd.acquisitionSystemInformationType(systemVendor=vendor)
    directions = dict(zip(("read_dir", "phase_dir", "slice_dir"), map(tuple, plan.directions), strict=True))
    with ismrmrd.File(folder / "scan.mrd", "w") as file:
        file["dataset"].header = header
        file["dataset"].acquisitions = [
            raw_files.mrd_line(
                samples,
                line,
                trajectory=None if spokes is None else spokes[line].astype(np.float32),
                kspace_encode_step_2=partition,
                slice=number,
                position=tuple(position),
                **directions,
            )
            for samples, line, partition, number, position in readouts(
                plan, 1 if vendor else -1, is_3d, spokes
            )
        ]
    return folder / "scan.mrd"


def siemens_file(folder, plan, is_3d=False):
    mdh_def = pytest.importorskip("twixtools.mdh_def")
    blocks, (rows, columns, depth) = [], MATRIX
    centres = {"CenterLin": columns // 2, "CenterPar": depth // 2 * is_3d}
    for samples, line, partition, number, position in readouts(plan, 1, is_3d):
        blocks.append(
            bytearray(raw_files.twix_block(samples, Lin=line, Par=partition, Sli=number, **centres))
        )
        plane = mdh_def.Scan_header.from_buffer(blocks[-1]).SliceData
        plane.SlicePos.Sag, plane.SlicePos.Cor, plane.SlicePos.Tra = position
        plane.Quaternion[:] = plan.quaternion
    slab = {
        "sKSpace.ucDimension": "0x4",
        "sKSpace.lPartitions": depth,
        "sKSpace.lImagesPerSlab": depth,
        "sSliceArray.asSlice[0].dThickness": depth * VOXEL[2],
    }
    protocol = raw_files.twix_protocol(rows, columns, slab if is_3d else None)
    (folder / "scan.dat").write_bytes(raw_files.twix_file(scan=raw_files.twix_measurement(protocol, blocks)))
    return folder / "scan.dat"


SPOKES = draw_trajectory("spokes:48", (30, 30)) * (1, 0.7)
SCANNERS = {
    "ISMRMRD": (ismrmrd_file, {}),
    "ISMRMRD in 3-D": (ismrmrd_file, {"is_3d": True}),
    "ISMRMRD, radial": (ismrmrd_file, {"spokes": SPOKES}),
    "ISMRMRD from Siemens": (ismrmrd_file, {"vendor": "SIEMENS"}),
    "ISMRMRD from Siemens in 3-D": (ismrmrd_file, {"vendor": "SIEMENS", "is_3d": True}),
    "Siemens": (siemens_file, {}),
    "Siemens in 3-D": (siemens_file, {"is_3d": True}),
}


def image_of(scan):
    pixels = loa_tf.reconstruct(scan, method="zero-filled").image
    return Image(pixels.reshape(-1, *scan.image_shape), scan.geometry).cropped()


def centroid(volume, affine):
    """Of the bright part of a volume (H, W, S), by a NIfTI affine."""
    weights = (np.abs(volume) / np.abs(volume).max() - 0.05).clip(0)
    index = np.indices(weights.shape).reshape(3, -1) @ weights.ravel() / weights.sum()
    return FLIP * nib.affines.apply_affine(affine, index)


def place(image):
    assert image.geometry.is_placed
    return centroid(image.data.transpose(1, 2, 0), image.geometry.affine)


@pytest.fixture(
    scope="module", params=list(enumerate([*SCANNERS] * 2)), ids=lambda pair: f"{pair[1]}-{pair[0]}"
)
def scanned(request, tmp_path_factory):
    """The spot, the scan of it, and its image."""
    seed, name = request.param
    (write, options), plan = SCANNERS[name], planned(seed)
    scan = read_kspace(write(tmp_path_factory.mktemp("scan"), plan, **options))
    return plan.spot, scan, image_of(scan)


def outside(program, *arguments):
    found = shutil.which(program) or pytest.skip(f"needs {program} on the PATH")
    return subprocess.run([found, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def test_through_our_own_readers_and_writers(tmp_path, scanned):
    spot, scan, image = scanned
    assert_allclose(place(image), spot, atol=NEAR)
    for suffix in (".npz", ".h5", ".mat", ".cfl", ".nii.gz", ".dcm"):
        write_image(tmp_path / f"image{suffix}", image)
        assert_allclose(place(read_image(tmp_path / f"image{suffix}")), spot, atol=NEAR, err_msg=suffix)
        if suffix != ".dcm" and scan.trajectory is None:
            write_kspace(tmp_path / f"k{suffix}", scan)
            with warnings.catch_warnings(action="ignore"):  # a lone spot looks like the peak of k-space
                again = read_kspace(tmp_path / f"k{suffix}")
            assert_allclose(place(image_of(again)), spot, atol=NEAR, err_msg=suffix)


def test_as_nibabel_reads_it(tmp_path, scanned):
    spot, _, image = scanned
    write_image(tmp_path / "image.nii", image)
    stored = nib.load(tmp_path / "image.nii")
    for affine, code in (stored.get_qform(coded=True), stored.get_sform(coded=True)):
        assert code == 1
        assert_allclose(centroid(stored.get_fdata(), affine), spot, atol=NEAR)


def test_as_dcm2niix_reads_it(tmp_path, scanned):
    spot, _, image = scanned
    write_image(tmp_path / "image.dcm", image)
    outside("dcm2niix", "-z", "n", "-f", "theirs", "-o", tmp_path, tmp_path / "image.dcm")
    theirs = nib.load(tmp_path / "theirs.nii")
    assert_allclose(centroid(theirs.get_fdata(), theirs.affine), spot, atol=NEAR)


def test_dicom_is_stored_as_a_scanner_stores_it(tmp_path, scanned):
    """Rows run to the patient's left, or else to the back. Columns run to the feet, or else to the back."""
    write_image(tmp_path / "image.dcm", scanned[2])
    along, down = np.reshape(
        pydicom.dcmread(tmp_path / "image.dcm/00001.dcm").ImageOrientationPatient, (2, 3)
    )
    view = np.abs(np.cross(along, down)).argmax()
    assert along[int(view == 0)] > 0 and (down[1] if view == 2 else -down[2]) > 0
    assert along[int(view == 0)] + abs(down[1 + (view < 2)]) >= abs(down[int(view == 0)]) + abs(
        along[1 + (view < 2)]
    )


def test_as_dcmtk_shows_it(tmp_path, scanned):
    """The brightest slice, by the standard's formula for the place of a pixel."""
    spot, _, image = scanned
    write_image(tmp_path / "image.dcm", image)
    file = sorted((tmp_path / "image.dcm").iterdir())[np.abs(image.data).max(axis=(1, 2)).argmax()]
    outside("dcm2pnm", "+Wi", "1", file, tmp_path / "shown.pgm")
    listing = outside("dcmdump", "+L", file)
    corner, cosines, spacing = (
        np.array(re.search(rf"\({tag}\) DS \[(.*?)\]", listing)[1].split("\\"), float)
        for tag in ("0020,0032", "0020,0037", "0028,0030")
    )
    steps = np.array([cosines[3:] * spacing[0], cosines[:3] * spacing[1], np.cross(cosines[:3], cosines[3:])])
    affine = nib.affines.from_matvec((steps * FLIP).T, corner * FLIP)
    shown = np.asarray(PIL.Image.open(tmp_path / "shown.pgm"), float)
    *in_plane, across = np.linalg.solve(steps.T, centroid(shown[..., None], affine) - spot)
    assert np.hypot(*in_plane * spacing) < NEAR and abs(across) <= VOXEL[2] / 2


@pytest.mark.parametrize("sizes", [None, (2, 3, 5)])
@pytest.mark.parametrize("between", [None, ".npz", ".h5", ".mat", ".cfl", ".nii", ".dcm"])
def test_an_unknown_orientation_stays_unknown(tmp_path, sizes, between):
    image = Image(head(), Geometry.of_sizes(sizes, field=(30, 31)) if sizes else Geometry()).cropped()
    data = image.data
    if between:
        write_image(tmp_path / f"first{between}", image)
        image = read_image(tmp_path / f"first{between}")
    for name in ("image.nii", "image.dcm"):
        write_image(tmp_path / name, image)
    stored = nib.load(tmp_path / "image.nii")
    assert (stored.header["qform_code"], stored.header["sform_code"]) == (0, 0)
    assert stored.header.get_zooms() == (sizes or (1, 1, 1))
    assert_allclose(stored.get_fdata(), data.transpose(1, 2, 0), atol=1e-4)
    for file, plane in zip(sorted((tmp_path / "image.dcm").iterdir()), data, strict=True):
        dataset = pydicom.dcmread(file)
        assert not {"ImageOrientationPatient", "ImagePositionPatient", "FrameOfReferenceUID"} & {
            *dataset.dir()
        }
        assert dataset.get("PixelSpacing") == (sizes and [2, 3])
        assert_allclose(dataset.pixel_array / 32767, plane, atol=1e-4)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat", ".cfl", ".nii"])
def test_a_stated_place_stays_though_its_affine_only_scales(tmp_path, suffix):
    write_image(tmp_path / f"first{suffix}", Image(head(), Geometry(np.diag([*VOXEL, 1]))))
    write_image(tmp_path / "image.nii", read_image(tmp_path / f"first{suffix}"))
    assert_allclose(nib.load(tmp_path / "image.nii").affine, np.diag([*VOXEL, 1]))


def test_a_sheared_stack_has_no_qform(tmp_path):
    affine = np.array([[2, 0, 1, 5], [0, 3, 0, 6], [0, 0, 4, 7], [0, 0, 0, 1.0]])
    write_image(tmp_path / "image.nii", Image(head(), Geometry(affine)))
    stored = nib.load(tmp_path / "image.nii")
    assert stored.header["qform_code"] == 0
    assert_allclose(stored.affine, affine)
