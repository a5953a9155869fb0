"""NIfTI-1, NIfTI-2 and Analyze through NiBabel: one file or a pair, real or complex."""

import gzip
import io
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_paths
from loa_tf.files.axes import name_axes
from loa_tf.files.images import bids
from loa_tf.files.limits import MAX_DEFLATION, check_length
from loa_tf.files.records import Image, Request, Stored
from loa_tf.physics.geometry import Geometry, Timing, frame_step, spatial_order

ORDER = "hwsc"
COILS = b"coils"  # the intent name by which we mark a fourth axis as coils
SCANNER = 1  # the code of coordinates that come from the scanner; 0 says that there are none
MILLIMETRES = {1: 1000.0, 3: 0.001}  # by the code of the unit: metres and microns
MILLISECONDS = {8: 1000.0, 16: 1.0, 24: 0.001}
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
        return Stored(array, Geometry(image.affine, oriented=False))
    axes = ORDER if image.header["intent_name"] == COILS and array.ndim == 4 else ""
    affine = _to_millimetres(image.header) @ image.affine
    oriented = bool(image.header["qform_code"] or image.header["sform_code"])
    if not (oriented or image.header["xyzt_units"] % 8) and (image.header["pixdim"][1:4] == 1).all():
        affine, oriented = None, True
    unit = MILLISECONDS.get(int(image.header["xyzt_units"]) & 56, 0) * (array.ndim == 4)
    start, step = (unit * float(str(time)) for time in (image.header["toffset"], image.header["pixdim"][4]))
    timings = tuple(Timing(frame_time=start + n * step) for n in range(array.shape[3] if step > 0 else 0))
    geometry = Geometry(affine, nifti_header=image.header, axes=axes, oriented=oriented)
    return Stored(array, geometry, timings=timings)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """k-space as complex64, an image as its magnitude in float32, a mask as bytes, and times in a sidecar."""
    array = np.abs(stored.array) if stored.name == "image" and np.iscomplexobj(stored.array) else stored.array
    image = _placed(np.atleast_3d(array), stored.geometry)
    header, source = image.header, stored.geometry.nifti_header
    header["descrip"] = stored.geometry.made_by
    if stored.geometry.axes.startswith(ORDER):
        header["intent_name"] = COILS
    if source is not None and stored.geometry.axes[3:4] == "v" and source["dim"][4] == array.shape[3]:
        header["pixdim"][4], header["toffset"] = source["pixdim"][4], source["toffset"]
        header["xyzt_units"] = header["xyzt_units"] & 7 | source["xyzt_units"] & 56
    elif stored.geometry.axes[3:] == "v" and (step := frame_step(stored.timings)):
        header["pixdim"][4], header["toffset"] = step / 1000, (stored.timings[0].frame_time or 0) / 1000
        header.set_xyzt_units(header.get_xyzt_units()[0], "sec")
    sidecar, text = bids.sidecar(path, stored, overwrite)
    with atomic_paths(
        [path, sidecar] if sidecar and text else [path], overwrite or bool(sidecar and sidecar.exists())
    ) as scratches:
        compressed = path.suffix.lower() == ".gz"
        with (
            gzip.GzipFile(scratches[0], "wb", compresslevel=1, mtime=0)
            if compressed
            else scratches[0].open("wb") as file
        ):
            image.to_stream(file)
        if text:
            scratches[1].write_text(text, encoding="utf-8", newline="")
    if sidecar and not text:
        sidecar.unlink(missing_ok=True)


def axial_slices(image: Image) -> np.ndarray:
    """The slices turned to BraTS's orientation, left-posterior-superior. Thick slices stay in their plane.

    An image of unknown orientation is not turned.
    """
    affine, volume = image.geometry.affine, image.data.transpose(1, 2, 0)
    if affine is None or np.isnan(current := nib.io_orientation(affine)).any():
        return image.data
    wanted = nib.orientations.axcodes2ornt("LPS") if image.geometry.oriented else current
    turn = nib.orientations.ornt_transform(current, wanted)
    sizes = np.where(np.array(volume.shape) == 1, np.inf, nib.affines.voxel_sizes(affine))
    across = int(turn[sizes.argmax(), 0]) if sizes.max() > THICK * np.median(sizes) else 2
    return np.moveaxis(nib.apply_orientation(volume, turn), across, 0)


def _placed(array: np.ndarray, geometry: Geometry) -> Any:
    """An image with its NIfTI source's own coordinates, else the scanner's, else with voxel sizes alone."""
    image, source = nib.Nifti1Image(array, None), geometry.nifti_header
    if geometry.affine is None:
        return image
    affine = geometry.affine[:, np.argsort(spatial_order(geometry.axes))]
    sizes = nib.affines.voxel_sizes(affine)
    image.header["pixdim"][1:4] = sizes
    image.header.set_xyzt_units("mm")
    if not geometry.oriented:
        return image
    if source is not None and np.allclose(_to_millimetres(source) @ source.get_best_affine(), affine):
        image.set_qform(source.get_qform(), int(source["qform_code"]))
        image.set_sform(source.get_sform(), int(source["sform_code"]))
        image.header["xyzt_units"] = source["xyzt_units"]
        return image
    directions = affine[:3, :3] / sizes
    is_sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-4)  # which a qform cannot be
    image.set_qform(affine, 0 if is_sheared else SCANNER)
    image.set_sform(affine, SCANNER)
    return image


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
