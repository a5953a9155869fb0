"""NIfTI-1 and NIfTI-2 through NiBabel, real or complex. The third axis is slices."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np

from loa_tf._support.files import atomic_path
from loa_tf.data.formats.axes import name_axes
from loa_tf.data.formats.limits import MAX_DEFLATION, check_length
from loa_tf.data.formats.records import Geometry, Image, Request, Stored

ORDER = "hwsc"
COILS = b"coils"  # the intent name by which we mark a fourth axis as coils
THICK = 1.9  # voxels this many times longer than wide mark the slice axis of a 2-D acquisition


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """Rows, columns, slices, and then volumes, which is what NIfTI's fourth axis means."""
    if 2 <= len(shape) <= 4 and min(shape[:2]) > 1:
        return "hwsv"[: len(shape)]
    return name_axes(shape, "hw", "hws", "hwsv")


def read(path: Path, request: Request) -> Stored:
    """The array with its scale factors applied."""
    with path.open("rb") as raw:
        compressed = raw.read(2) == b"\x1f\x8b"
    with gzip.open(path) if compressed else path.open("rb") as file:
        second_version = nib.Nifti2Header.may_contain_header(file.read(nib.Nifti2Header.sizeof_hdr))
        file.seek(0)
        image = (nib.Nifti2Image if second_version else nib.Nifti1Image).from_stream(file)
        available = path.stat().st_size * (MAX_DEFLATION if compressed else 1)
        check_length(image.shape, image.get_data_dtype().itemsize, available)
        array = np.asanyarray(image.dataobj)
        if isinstance(array, np.memmap):
            array = np.array(array)
        file.read(1)  # gzip checks its sum on reaching the end
    axes = ORDER if image.header["intent_name"] == COILS and array.ndim == 4 else ""
    return Stored(array, Geometry(image.affine, nifti_header=image.header, axes=axes))


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """k-space as complex64, an image as its magnitude in float32, and a mask as bytes."""
    array = np.abs(stored.array) if stored.name == "image" and np.iscomplexobj(stored.array) else stored.array
    geometry, source = stored.geometry, stored.geometry.nifti_header
    image = nib.Nifti1Image(array, np.eye(4) if geometry.affine is None else geometry.affine)
    if source is not None and np.allclose(source.get_best_affine(), image.affine):
        image.set_qform(source.get_qform(), int(source["qform_code"]))
        image.set_sform(source.get_sform(), int(source["sform_code"]))
        image.header["xyzt_units"] = source["xyzt_units"]
    elif geometry.affine is not None:
        image.header.set_xyzt_units("mm")
    if "c" in geometry.axes:
        image.header["intent_name"] = COILS
    with atomic_path(path, overwrite) as scratch:
        compressed = path.suffix.lower() == ".gz"
        with (
            gzip.GzipFile(scratch, "wb", compresslevel=1, mtime=0)
            if compressed
            else scratch.open("wb") as file
        ):
            image.to_stream(file)


def axial_slices(image: Image) -> np.ndarray:
    """The slices turned to BraTS's orientation, left-posterior-superior. Thick slices stay in their plane."""
    affine, volume = image.geometry.affine, image.data.transpose(1, 2, 0)
    if affine is None or np.isnan(current := nib.io_orientation(affine)).any():
        return image.data
    turn = nib.orientations.ornt_transform(current, nib.orientations.axcodes2ornt("LPS"))
    sizes = np.where(np.array(volume.shape) == 1, np.inf, nib.affines.voxel_sizes(affine))
    across = int(turn[sizes.argmax(), 0]) if sizes.max() > THICK * np.median(sizes) else 2
    return np.moveaxis(nib.apply_orientation(volume, turn), across, 0)
