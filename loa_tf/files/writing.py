"""From k-space, images, coil maps or a mask to any file. The extension chooses the format."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.files import check_output
from loa_tf.files.axes import from_standard
from loa_tf.files.records import Geometry, Image, Scan, Stored
from loa_tf.files.registry import FORMATS, READ_ONLY, dicom_files, module

WRITTEN = {suffix: name for suffix, name in FORMATS.items() if suffix not in READ_ONLY}
BART_SETS, BART_TIME = 4, 10


def check_writable(path: str | Path, overwrite: bool = False, content: str = "image") -> str:
    """The format of an output, or the reason why it cannot be written. Call it before long work.

    `content` is "image", "kspace", "maps" or "mask".
    """
    path = Path(path)
    name = next((name for suffix, name in WRITTEN.items() if path.name.lower().endswith(suffix)), None)
    (check_series_output if name == "dicom" else check_output)(path, overwrite)
    if name is None:
        raise InputError(f"{path}: the name of an output must end in one of {', '.join(WRITTEN)}")
    if content != "image" and name in ("dicom", "png") and (content, name) != ("mask", "png"):
        what = {"kspace": "complex k-space", "maps": "complex coil maps", "mask": "a mask"}[content]
        raise InputError(
            f"{path}: a {name.upper()} file cannot hold {what}; write .npy, .h5, .cfl or .nii.gz"
        )
    if name == "cfl":
        for half in module(name).pair(path):
            check_output(half, overwrite)
    return name


def check_series_output(path: Path, overwrite: bool) -> Path:
    """Refuse the folder of a DICOM series if it is taken. One that holds other files is never replaced."""
    if not path.is_dir():
        return check_output(path, overwrite)
    entries = {entry for entry in path.iterdir() if not (entry.name.startswith(".") and entry.is_file())}
    if entries - set(dicom_files(path)):
        raise InputError(f"{path} is a folder that holds more than a DICOM series; choose another name")
    if entries and not overwrite:
        raise InputError(f"{path} exists already; choose another name, or pass --force to replace it")
    return path


def write_image(
    path: str | Path, image: Image | np.ndarray | Sequence[Image], *, overwrite: bool = False
) -> None:
    """Write an `Image`, an array (H, W) or (slices, H, W), or a list of `Image`s as volumes of one file.

    The extension of `path` chooses the format; `.dcm` makes a folder with a DICOM series. NIfTI, PNG and
    DICOM take the magnitude, and the others keep the phase. Without `overwrite`, `path` must be new.
    """
    if isinstance(image, np.ndarray):
        image = Image(image.reshape(-1, *image.shape[-2:]), Geometry(axes="shw"[-image.ndim :]))
    volumes = [image] if isinstance(image, Image) else image
    array = volumes[0].data if len(volumes) == 1 else np.stack([volume.data for volume in volumes])
    timings = tuple(volume.geometry.timing for volume in volumes)
    _write(path, Stored(np.expand_dims(array, -3), volumes[0].geometry, "image", timings=timings), overwrite)


def write_kspace(path: str | Path, scan: Scan, *, overwrite: bool = False) -> None:
    """Write k-space, with its mask and geometry where the format has room for them."""
    if scan.trajectory is not None and not str(path).lower().endswith((".npz", ".h5", ".hdf5", ".mat")):
        raise InputError(f"{path}: that format has no room for a trajectory; write .npz, .h5 or .mat")
    stored = Stored(
        scan.kspace, scan.geometry, "kspace", scan.mask, trajectory=scan.trajectory, shape=scan.shape
    )
    _write(path, stored, overwrite)


def write_maps(path: str | Path, maps: np.ndarray, geometry: Geometry, *, overwrite: bool = False) -> None:
    """Write coil maps (S, sets, C, H, W). A second set is stored as a second volume."""
    sets = maps[:, 0] if maps.shape[1] == 1 else maps.swapaxes(0, 1)
    _write(path, Stored(sets, geometry, "maps"), overwrite)


def write_mask(path: str | Path, mask: np.ndarray, *, overwrite: bool = False) -> None:
    """Write a mask (H, W): booleans for NumPy, black and white in PNG, and 0 and 1 elsewhere."""
    dtype = bool if check_writable(path, overwrite, "mask") == "npy" else np.uint8
    _write(path, Stored(mask.astype(dtype)[None, None], name="mask"), overwrite)


def _write(path: str | Path, stored: Stored, overwrite: bool) -> None:
    name = check_writable(path, overwrite, stored.name)
    axes = _output_axes(name, stored)
    stored = replace(
        stored, array=from_standard(stored.array, axes), geometry=replace(stored.geometry, axes=axes)
    )
    module(name).write(Path(path), stored, overwrite)


def _output_axes(name: str, stored: Stored) -> str:
    """An image keeps the order of a source in the same format. All else takes the format's usual order."""
    source, order = stored.geometry.axes.replace("x", "s"), module(name).ORDER
    (slices, coils), has_volumes = stored.array.shape[-4:-2], stored.array.ndim == 5
    fits = (slices == 1 or "s" in source) and ("v" in source or not has_volumes)
    if name == stored.geometry.format != "dicom" and stored.name == "image" and fits:
        before, volumes, after = source.replace("c", "1" if name == "cfl" else "").partition("v")
        return before + (volumes if has_volumes else "1" * len(volumes)) + after.replace("v", "1")
    if name == "cfl":
        place = BART_SETS if stored.name == "maps" else BART_TIME
        return f"{order[:place]}v{order[place + 1 :]}" if has_volumes else order
    if coils == 1:
        has_slices = slices > 1 or "s" in source or has_volumes or name == "dicom"
        order = order.replace("c", "").replace("s", "s" * has_slices)
    volumes = "v" * has_volumes
    return order + volumes if order.startswith("h") and "s" in order else volumes + order
