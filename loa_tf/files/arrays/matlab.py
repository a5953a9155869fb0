"""MATLAB's .mat: up to version 7 through SciPy, and version 7.3, which is HDF5 with the axes reversed.

Arrays keep their axes of length 1, since H x W x 1 x N is how MATLAB users write N coils. Structs and cells
are searched. Objects, such as strings in double quotes, are passed over.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path
from loa_tf._support.remarks import held_back
from loa_tf.files.arrays import hdf5
from loa_tf.files.arrays.variables import read_variables, to_variables
from loa_tf.files.axes import long_axes, name_axes
from loa_tf.files.limits import MAX_SIDE
from loa_tf.files.records import Request, Stored

ORDER = "hwsc"
DEEPEST = 8  # structs within structs


class Variable(NamedTuple):
    """An array that is not loaded yet."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """Rows and columns come first. MATLAB has no rule for the rest, except that H x W x 1 x N is coils."""
    extra = len(long_axes(shape)) - 2
    if not is_kspace or extra <= 0:
        return name_axes(shape, "hw", "hws", "hwsv")
    if len(shape) == 4 and shape[2] == 1:
        return "hw1c"
    return ""


def read(path: Path, request: Request) -> Stored:
    """The chosen variable, with its axes in MATLAB's order."""
    is_hdf5 = h5py.is_hdf5(path)
    with h5py.File(path, "r") if is_hdf5 else path.open("rb") as file:
        found = {v.name: v for v in (_in_hdf5("", file, set()) if is_hdf5 else _in_stream(file))}
        shapes = {name: variable.shape for name, variable in found.items()}
        return read_variables(shapes, lambda name: found[name].load(), request)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """Version 5, which every MATLAB and Octave reads."""
    from scipy.io import savemat

    if stored.array.nbytes >= 2**31:
        raise InputError(f"{path}: a .mat file takes arrays under 2 GiB; write .h5 or .cfl")
    with atomic_path(path, overwrite) as scratch, scratch.open("wb") as file:
        savemat(file, to_variables(stored))


def _in_stream(file: IO[bytes]) -> Iterator[Variable]:
    """Each variable is listed apart, since SciPy cannot list a file that has an object in it."""
    from scipy.io import matlab

    def load(stream: IO[bytes], name: str) -> Any:
        with held_back():
            value = matlab.loadmat(stream, variable_names=[name])[name]
        return value if isinstance(value, np.ndarray) else value.toarray()

    is_first_format = matlab.matfile_version(file)[0] == 0
    for _, stream in [("", file)] if is_first_format else matlab.varmats_from_mat(file):
        try:
            listed = matlab.whosmat(stream)
        except TypeError:  # an object has no shape
            continue
        for name, shape, kind in listed:
            if kind in ("struct", "cell"):
                yield from _in_memory(name, load(stream, name)) if math.prod(shape) <= MAX_SIDE else ()
            elif kind not in ("object", "function", "opaque", "unknown") and not name.startswith("__"):
                yield Variable(name, shape, partial(load, stream, name))


def _in_memory(name: str, value: Any) -> Iterator[Variable]:
    if hasattr(value, "toarray"):
        yield Variable(name, value.shape, value.toarray)
    elif type(value) is not np.ndarray or not value.size or name.count("/") > DEEPEST:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _in_memory(f"{name}/{field}", value[field])
    elif value.dtype.hasobject:
        yield from _gathered(name, [partial(_in_memory, value=item) for item in value.ravel("F")])
    else:
        yield Variable(name, value.shape, lambda: value)


def _in_hdf5(name: str, item: Any, seen: set[Any]) -> Iterator[Variable]:
    """The arrays at and below `item`. Links are not followed, and references only once."""
    if (
        item.id in seen
        or name.count("/") > DEEPEST
        or {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
    ):
        return
    seen.add(item.id)
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        yield Variable(name, shape, partial(_load_sparse, item, shape))
    elif isinstance(item, h5py.Group):
        for key in item:
            if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield from _in_hdf5(f"{name}/{key}".lstrip("/"), item[key], seen)
    elif not isinstance(item, h5py.Dataset) or item.shape is None or item.external or item.is_virtual:
        return
    elif h5py.check_ref_dtype(item.dtype):
        references = item[...].ravel() if item.size <= MAX_SIDE else ()
        yield from _gathered(name, [partial(_in_hdf5, item=item.file[r], seen=seen) for r in references if r])
    else:
        yield Variable(name, item.shape[::-1], partial(_load_hdf5, item))


def _gathered(name: str, cells: list[Callable[[str], Iterator[Variable]]]) -> Iterator[Variable]:
    """The arrays in a cell array, numbered from 1. If all are alike, they make one with a further axis."""
    parts = [
        part for n, cell in enumerate(cells, 1) for part in cell(f"{name}/{n}" if len(cells) > 1 else name)
    ]
    is_plain = [part.name for part in parts] == [f"{name}/{n + 1}" for n in range(len(cells))]
    if is_plain and len({part.shape for part in parts}) == 1:
        yield Variable(name, (*parts[0].shape, len(parts)), lambda: np.stack([p.load() for p in parts], -1))
    else:
        yield from parts


def _load_hdf5(dataset: h5py.Dataset) -> np.ndarray:
    array = hdf5.load(dataset).T
    return array.astype("=u4").view("U1") if dataset.attrs.get("MATLAB_class") == b"char" else array


def _load_sparse(group: h5py.Group, shape: tuple[int, int]) -> np.ndarray:
    if max(group[part].nbytes for part in ("data", "ir", "jc")) > 16 * (math.prod(shape) + 1):
        raise InputError("its sparse array has more values than places")
    values, starts = group["data"][...], group["jc"][...].astype(int)
    array = np.zeros(shape, values.dtype)
    array[group["ir"][...], np.searchsorted(starts, np.arange(len(values)), "right") - 1] = values
    return array
