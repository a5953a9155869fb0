"""From k-space, images, coil maps or a mask to any file. The extension chooses the format."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.axes import from_standard
from loa_tf.files.outputs import check_apart, check_writable
from loa_tf.files.records import Image, Stored
from loa_tf.files.registry import module
from loa_tf.physics.geometry import Geometry
from loa_tf.physics.scan import Scan

BART_SETS, BART_TIME = 4, 10
SAME_PLACE = 0.1  # millimetres


def write_image(
    path: str | Path,
    image: Image | np.ndarray | Sequence[Image],
    *,
    overwrite: bool = False,
    like: str | Path | None = None,
    description: str | None = None,
) -> None:
    """Write an `Image`, a list of them as volumes of one file, or an array ([[frames,] slices,] H, W).

    The extension of `path` chooses the format; `.dcm` makes a folder with a DICOM series. NIfTI, PNG, GIF
    and DICOM take the magnitude, and the others keep the phase. Without `overwrite`, `path` must be new.

    A DICOM series joins the patient and the study of the scanner's own DICOM file or folder `like`, and has
    the `description` as its name.
    """
    stored = _stacked(path, image)
    check_apart([like], [path])
    geometry = replace(stored.geometry, exam=joined_exam(stored.geometry.exam, [path], like, description))
    _write(path, replace(stored, geometry=geometry), overwrite)


def joined_exam(
    exam: Mapping[str, Any], outputs: Sequence[object], like: str | Path | None, description: str | None
) -> Mapping[str, Any]:
    """A scan's `exam` with what `like` and `description` add to it, for those `outputs` that are DICOM."""
    if like is None and description is None:
        return exam
    if not any(str(output).lower().endswith(".dcm") for output in outputs):
        raise InputError(f"{option('like')} and {option('description')} are for an output that ends in .dcm")
    return module("dicom").joined(exam, like, description)


def write_phase(
    path: str | Path, image: Image | np.ndarray | Sequence[Image], *, overwrite: bool = False
) -> None:
    """As `write_image`, but the phase in radians, from -π to π. In a picture those are black and white."""
    stored = _stacked(path, image)
    _write(path, replace(stored, array=np.angle(stored.array).astype(np.float32), name="phase"), overwrite)


def write_kspace(path: str | Path, scan: Scan | Sequence[Scan], *, overwrite: bool = False) -> None:
    """Write a scan, or a list as volumes, with the mask and geometry where the format has room for them."""
    scans = [scan] if isinstance(scan, Scan) else scan
    first = scans[0]
    if first.trajectory is not None and not str(path).lower().endswith((".npz", ".h5", ".hdf5", ".mat")):
        raise InputError(f"{path}: that format has no room for a trajectory; write .npz, .h5 or .mat")
    stored = Stored(
        _volumes([scan.kspace for scan in scans]),
        first.geometry,
        "kspace",
        _shared([scan.mask for scan in scans]),
        trajectory=_shared([scan.trajectory for scan in scans]),
        shape=first.shape,
        timings=tuple(scan.geometry.timing for scan in scans),
    )
    _write(path, stored, overwrite)


def write_maps(path: str | Path, maps: np.ndarray, geometry: Geometry, *, overwrite: bool = False) -> None:
    """Write coil maps (S, sets, C, H, W). A second set is stored as a second volume."""
    sets = maps[:, 0] if maps.shape[1] == 1 else maps.swapaxes(0, 1)
    _write(path, Stored(sets, geometry, "maps"), overwrite)


def write_mask(path: str | Path, mask: np.ndarray, *, overwrite: bool = False) -> None:
    """Write a mask (H, W) or (frames, H, W): booleans for NumPy, black and white in PNG, else 0 and 1."""
    name = check_writable(path, overwrite, "mask")
    if name == "png" and mask.ndim > 2:
        raise InputError(f"{path}: a PNG file holds one mask; write .npy, or .gif to look at them")
    array = mask.astype(bool if name == "npy" else np.uint8)[..., None, None, :, :]
    _write(path, Stored(array, name="mask"), overwrite)


def _stacked(path: str | Path, image: Image | np.ndarray | Sequence[Image]) -> Stored:
    """As ([V,] S, 1, H, W), in the place of the first volume."""
    if isinstance(image, np.ndarray) and image.ndim == 4:
        image = [Image(volume, Geometry(axes="vshw")) for volume in image]
    elif isinstance(image, np.ndarray):
        image = Image(image.reshape(-1, *image.shape[-2:]), Geometry(axes="shw"[-image.ndim :]))
    volumes = [image] if isinstance(image, Image) else image
    places = [volume.geometry.affine for volume in volumes if volume.geometry.affine is not None]
    if places and np.ptp(places, axis=0).max() > SAME_PLACE:
        advice = f"{option('volume')} chooses one"
        warnings.warn(
            f"{path} has the place of its first volume, and the others lie elsewhere; {advice}.", stacklevel=3
        )
    array = np.expand_dims(_volumes([volume.data for volume in volumes]), -3)
    timings = tuple(volume.geometry.timing for volume in volumes)
    return Stored(array, volumes[0].geometry, "image", timings=timings)


def _volumes(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.stack(arrays)


def _shared(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """The one array that all volumes have, or else all of them."""
    known = [array for array in arrays if array is not None]
    if len(known) < len(arrays):
        return None
    return known[0] if all(np.array_equal(known[0], array) for array in known[1:]) else np.stack(known)


def _write(path: str | Path, stored: Stored, overwrite: bool) -> None:
    name = check_writable(path, overwrite, stored.name)
    axes = _output_axes(name, stored)
    if axes.count("v") > 1:
        stored = replace(stored, array=stored.array.reshape(*_series_shape(stored), *stored.array.shape[1:]))
    stored = replace(
        stored, array=from_standard(stored.array, axes), geometry=replace(stored.geometry, axes=axes)
    )
    module(name).write(Path(path), stored, overwrite)


def _series_shape(stored: Stored) -> tuple[int, ...]:
    """The lengths of the series' axes, if its volumes fill them."""
    shape = tuple(max(indices) + 1 for indices in zip(*(t.position for t in stored.timings), strict=False))
    return shape if math.prod(shape) == len(stored.timings) else ()


def _output_axes(name: str, stored: Stored) -> str:
    """An image keeps the order of a source in the same format. All else takes the format's usual order."""
    source, order = stored.geometry.axes.replace("x", "s"), module(name).ORDER
    (slices, coils), has_volumes = stored.array.shape[-4:-2], stored.array.ndim == 5
    fits = (slices == 1 or "s" in source) and ("v" in source or not has_volumes)
    fits &= name != "dicom" and not (name == "nifti" and "v" in source[:3])  # its time is the fourth axis
    if name == stored.geometry.format and stored.name in ("image", "phase") and fits:
        source = source.replace("c", "1" if name == "cfl" else "")
        if has_volumes and source.count("v") == len(_series_shape(stored)):
            return source
        before, volumes, after = source.partition("v")
        return before + (volumes if has_volumes else "1" * len(volumes)) + after.replace("v", "1")
    if name == "cfl":
        place = BART_SETS if stored.name == "maps" else BART_TIME
        return f"{order[:place]}v{order[place + 1 :]}" if has_volumes else order
    if coils == 1 and not (has_volumes and stored.name == "kspace" and order == "schw"):
        is_stack = has_volumes and (stored.name != "mask" or order.startswith("h"))
        has_slices = slices > 1 or "s" in source or is_stack or name in ("dicom", "nifti")
        order = order.replace("c", "").replace("s", "s" * has_slices)
    volumes = "v" * has_volumes
    return order + volumes if order.startswith("h") and "s" in order else volumes + order
