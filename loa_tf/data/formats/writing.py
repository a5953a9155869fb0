"""From k-space, an image or a mask to any file. The extension chooses the format."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.files import check_output
from loa_tf.data.formats.axes import from_standard
from loa_tf.data.formats.records import Geometry, Image, Scan, Stored
from loa_tf.data.formats.registry import FORMATS, format_of, module


def check_writable(path: str | Path, overwrite: bool = False) -> str:
    """The format of an output, or the reason why it cannot be written. Call it before long work."""
    path = check_output(path, overwrite)
    name = format_of(path)
    if name is None or name == "dicom":
        suffixes = ", ".join(suffix for suffix in FORMATS if FORMATS[suffix] != "dicom")
        raise InputError(f"{path}: the name of an output must end in one of {suffixes}")
    if name == "cfl":
        for half in module(name).pair(path):
            check_output(half, overwrite)
    return name


def write_image(path: str | Path, image: Image | np.ndarray, *, overwrite: bool = False) -> None:
    """Write an image, (H, W) or (S, H, W). NIfTI and PNG take the magnitude; the others keep the phase."""
    if isinstance(image, np.ndarray):
        image = Image(image.reshape(-1, *image.shape[-2:]), Geometry(axes="shw"[-image.ndim :]))
    _write(path, Stored(image.data[:, None], image.geometry, "image"), overwrite)


def write_kspace(path: str | Path, scan: Scan, *, overwrite: bool = False) -> None:
    """Write k-space, with its mask and geometry where the format has room for them."""
    if check_writable(path, overwrite) == "png":
        raise InputError(f"{path}: a PNG file cannot hold complex k-space; write .npy, .h5, .cfl or .nii.gz")
    _write(path, Stored(scan.kspace, scan.geometry, "kspace", scan.mask), overwrite)


def write_mask(path: str | Path, mask: np.ndarray, *, overwrite: bool = False) -> None:
    """Write a mask (H, W): booleans for NumPy, black and white in PNG, and 0 and 1 elsewhere."""
    dtype = bool if check_writable(path, overwrite) == "npy" else np.uint8
    _write(path, Stored(mask.astype(dtype)[None, None], name="mask"), overwrite)


def _write(path: str | Path, stored: Stored, overwrite: bool) -> None:
    name = check_writable(path, overwrite)
    axes = _output_axes(name, stored)
    stored = replace(
        stored, array=from_standard(stored.array, axes), geometry=replace(stored.geometry, axes=axes)
    )
    module(name).write(Path(path), stored, overwrite)


def _output_axes(name: str, stored: Stored) -> str:
    """An image keeps the order of a source in the same format. All else takes the format's usual order."""
    source, order = stored.geometry.axes.replace("x", "s"), module(name).ORDER
    slices, coils = stored.array.shape[:2]
    if name == stored.geometry.format and stored.name == "image" and (slices == 1 or "s" in source):
        return source.replace("c", "1" if name == "cfl" else "").replace("v", "1")
    if name == "cfl" or coils > 1:
        return order
    return order.replace("c", "").replace("s", "s" if slices > 1 or "s" in source else "")
