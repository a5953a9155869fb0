"""NumPy's .npy and .npz. The image axes come last. Pickles are never loaded."""

import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import IO

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import atomic_path
from loa_tf.files.arrays.variables import read_variables, to_variables
from loa_tf.files.axes import UnclearAxes, long_axes, name_axes
from loa_tf.files.limits import check_length, dimensions
from loa_tf.files.records import Request, Stored

ORDER = "schw"
MOST_COILS_LAST = 64


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """(H, W), (slices, H, W), (slices, coils, H, W), or for k-space (frames, slices, coils, H, W)."""
    *others, last = long_axes(shape) or [1]
    if len(others) > 1 and last <= MOST_COILS_LAST and 2 * last < min(others[:2]):
        more = "v" * (len(others) - 3)
        advice = (
            (
                f"{option('axes', 'hwc')} if the last axis is coils, {option('axes', 'hws')} if it is "
                "slices, "
                f"or {option('axes', 'shw')} if it is columns"
            )
            if len(others) == 2
            else (
                f"{option('axes', 'hwsc' + more)} if slices come before coils, or "
                f"{option('axes', 'hwcs' + more)} if after"
            )
        )
        message = f"its array of {dimensions(shape)} seems not to have the image axes last; pass {advice}"
        raise UnclearAxes(message, as_coils="hwc" * (len(others) == 2))
    if 2 <= len(shape) <= 4 and min(shape[-2:]) > 1:
        return ("hw", "shw", "schw" if is_kspace or shape[0] > 1 else "1shw")[len(shape) - 2]
    if len(shape) == 5 and is_kspace and min(shape[-2:]) > 1:
        return "vschw"
    return name_axes(shape, "hw", "shw", "schw")


def read(path: Path, request: Request) -> Stored:
    """The array of a .npy file, or the chosen one of a .npz file."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return Stored(_load(file, path.stat().st_size))
    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        shapes = {name: _header(archive.open(member))[0] for name, member in members.items()}
        return read_variables(
            shapes, lambda name: _load(archive.open(members[name]), members[name].file_size), request
        )


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """A .npy file takes the array alone, and a .npz file its mask and geometry too."""
    with atomic_path(path, overwrite) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, allow_pickle=False, **to_variables(stored))
        else:
            stream = SimpleNamespace(write=file.write)  # given the file itself, NumPy hides a full disk
            np.lib.format.write_array(stream, stored.array, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    file.seek(0)
    first_version = np.lib.format.read_magic(file) == (1, 0)
    reader = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = reader(file)
    return shape, dtype


def _load(file: IO[bytes], length: int) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded; save a numeric array")
    check_length(shape, dtype.itemsize, length - file.tell())
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
