"""NIfTI-1, NIfTI-2 and Analyze through NiBabel: one file or a pair, real or complex."""

import gzip
import io
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path
from loa_tf.files.axes import name_axes
from loa_tf.files.limits import MAX_DEFLATION, check_length
from loa_tf.files.records import Geometry, Image, Request, Stored, spatial_order

ORDER = "hwsc"
COILS = b"coils"  # the intent name by which we mark a fourth axis as coils
MILLIMETRES = {1: 1000.0, 3: 0.001}  # by the code of the unit: metres and microns
THICK = 1.9  # voxels this many times longer than wide mark the slice axis of a 2-D acquisition


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """Rows, columns, slices, and then volumes, which is what NIfTI's fourth axis means."""
    if 2 <= len(shape) <= 4 and min(shape[:2]) > 1:
        return "hwsv"[: len(shape)]
    return name_axes(shape, "hw", "hws", "hwsv")


def read(path: Path, request: Request) -> Stored:
    """The array with its scale factors applied, and the affine in millimetres."""
    with ExitStack() as stack:
        paths = _pair(path) if path.suffix.lower() in (".hdr", ".img") else (path,)
        files = [stack.enter_context(_open(half)) for half in paths]
        image = _image(files)
        available = paths[-1].stat().st_size * (MAX_DEFLATION if isinstance(files[-1], gzip.GzipFile) else 1)
        check_length(image.shape, image.get_data_dtype().itemsize, available)
        array = np.asanyarray(image.dataobj)
        if isinstance(array, np.memmap):
            array = np.array(array)
        files[-1].read(1)  # gzip checks its sum on reaching the end
    if np.iscomplexobj(array) and image.dataobj.inter:
        array = array + 1j * image.dataobj.inter  # the standard adds it to both parts, and NiBabel to one
    if not isinstance(image.header, nib.Nifti1Header):
        return Stored(array, Geometry(image.affine))
    axes = ORDER if image.header["intent_name"] == COILS and array.ndim == 4 else ""
    affine = _to_millimetres(image.header) @ image.affine
    return Stored(array, Geometry(affine, nifti_header=image.header, axes=axes))


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """k-space as complex64, an image as its magnitude in float32, and a mask as bytes."""
    array = np.abs(stored.array) if stored.name == "image" and np.iscomplexobj(stored.array) else stored.array
    geometry, source = stored.geometry, stored.geometry.nifti_header
    affine = (
        np.eye(4) if geometry.affine is None else geometry.affine[:, np.argsort(spatial_order(geometry.axes))]
    )
    image = nib.Nifti1Image(array, affine)
    if source is not None and np.allclose(_to_millimetres(source) @ source.get_best_affine(), image.affine):
        image = nib.Nifti1Image(array, source.get_best_affine())
        image.set_qform(source.get_qform(), int(source["qform_code"]))
        image.set_sform(source.get_sform(), int(source["sform_code"]))
        image.header["xyzt_units"] = source["xyzt_units"]
    elif geometry.affine is not None:
        image.header.set_xyzt_units("mm")
    if geometry.axes.startswith(ORDER):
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


def _pair(path: Path) -> tuple[Path, ...]:
    """The header's file and the samples' file, from the name of either."""
    halves = []
    for suffix in (".hdr", ".img"):
        names = [path.with_suffix(ending) for ending in (suffix, suffix.upper(), f"{suffix}.gz")]
        half = path if path.suffix.lower() == suffix else next(filter(Path.is_file, names), None)
        if half is None:
            raise InputError(f"a NIfTI or Analyze pair is two files, and {names[0].name} is missing")
        halves.append(half)
    return tuple(halves)


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        compressed = file.read(3) == b"\x1f\x8b\x08"
    return gzip.open(path) if compressed else path.open("rb")


def _image(files: list[Any]) -> Any:
    """The image in one open file or in a pair, with its samples not read yet."""
    start = files[0].read(nib.Nifti2Header.sizeof_hdr)
    files[0].seek(0)
    second_version = nib.Nifti2Header.may_contain_header(start)
    if len(files) == 1:
        return (nib.Nifti2Image if second_version else nib.Nifti1Image).from_stream(files[0])
    first_version = nib.Nifti1Header.may_contain_header(start)
    kind: Any = (
        nib.Nifti2Pair if second_version else nib.Nifti1Pair if first_version else nib.Spm2AnalyzeImage
    )
    holders = {"header": files[0], "image": files[1], "mat": io.BytesIO()}
    return kind.from_file_map(kind.make_file_map(holders), mmap=False)


def _to_millimetres(header: Any) -> np.ndarray:
    return np.diag([MILLIMETRES.get(int(header["xyzt_units"]) % 8, 1.0)] * 3 + [1.0])
