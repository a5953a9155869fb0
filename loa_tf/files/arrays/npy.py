"""NumPy's .npy and .npz. The image axes come last. Pickles are never loaded."""

import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import IO

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import atomic_path
from loa_tf.files.arrays.variables import read_variables, to_variables
from loa_tf.files.axes import long_axes, name_axes
from loa_tf.files.limits import check_length, dimensions
from loa_tf.files.records import Request, Stored

ORDER = "schw"
MOST_COILS_LAST = 64


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """Rows and columns come last, after slices and coils, or in an image after frames and slices."""
    *others, last = long_axes(shape) or [1]
    if len(others) > 1 and last <= MOST_COILS_LAST and 2 * last < min(others[:2]):
        if is_kspace:
            return ""
        order = name_axes(shape, "hws", "hwsv")
        warnings.warn(
            f"an image of {dimensions(shape)} seems not to have its rows and columns last, and was read as "
            f"{option('axes', order.replace('1', ''))}.",
            stacklevel=2,
        )
        return order
    if len(shape) == 3 and min(shape[-2:]) > 1:
        return "shw"
    if is_kspace and len(shape) in (4, 5) and min(shape[-2:]) > 1:
        return "vschw"[-len(shape) :]
    if is_kspace and len(others) > 3:
        return ""
    return name_axes(shape, "hw", "shw", "schw" if is_kspace else "vshw")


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
