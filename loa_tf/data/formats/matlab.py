"""MATLAB's .mat: version 5 through SciPy, and version 7.3, which is HDF5 with the axes reversed."""

from pathlib import Path

import h5py
import numpy as np
import scipy.io

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path
from loa_tf.data.formats.axes import long_axes, name_axes
from loa_tf.data.formats.hdf5 import datasets
from loa_tf.data.formats.limits import dimensions
from loa_tf.data.formats.records import Request, Stored
from loa_tf.data.formats.variables import read_variables, to_variables

ORDER = "hwsc"
NOT_ARRAYS = ("cell", "struct", "object", "function", "opaque", "unknown")


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """Rows and columns come first. MATLAB has no rule for the rest, except that H x W x 1 x N is coils."""
    if not is_kspace or len(long_axes(shape)) <= 2:
        return name_axes(shape, "hw", "hws")
    if len(shape) == 4 and shape[2] == 1:
        return "hw1c"
    coils, slices = ("hwc", "hws") if len(long_axes(shape)) == 3 else ("hwsc", "hwcs")
    raise InputError(
        f"the last axis of its {dimensions(shape)} array may be coils or slices; pass --axes {coils} for "
        f"coils or --axes {slices} for slices, or save those letters in the file as a variable 'axes'"
    )


def read(path: Path, request: Request) -> Stored:
    """The chosen variable, with its axes in MATLAB's order."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            found = {name: item for name, item in datasets(file).items() if not name.startswith("#")}
            shapes = {name: item.shape[::-1] for name, item in found.items()}
            return read_variables(shapes, lambda name: _load_hdf5(found[name]), request)
    listed = scipy.io.whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in listed if kind not in NOT_ARRAYS}
    return read_variables(shapes, lambda name: _load(path, name), request)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """Version 5, which every MATLAB and Octave reads."""
    if stored.array.nbytes >= 2**31:
        raise InputError(f"{path}: a .mat file takes arrays under 2 GiB; write .h5 or .cfl")
    with atomic_path(path, overwrite) as scratch, scratch.open("wb") as file:
        scipy.io.savemat(file, to_variables(stored))


def _load(path: Path, name: str) -> np.ndarray:
    array = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    return array if isinstance(array, np.ndarray) else array.toarray()


def _load_hdf5(dataset: h5py.Dataset) -> np.ndarray:
    array = dataset[...].T
    return array.astype("=u4").view("U1") if dataset.attrs.get("MATLAB_class") == b"char" else array
