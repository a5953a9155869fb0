"""From a path to the array that its file stores, with any failure put down to that file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_numbers
from loa_tf.files.limits import check_size
from loa_tf.files.records import Request, Stored
from loa_tf.files.registry import FORMATS, REFUSED, format_of, module


@contextmanager
def blaming(path: str | Path) -> Iterator[None]:
    """Put the file's name before the cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def open_file(path: str | Path, request: Request) -> Stored:
    """What the module of the file's format reads from it."""
    path = Path(path)
    try:
        if not path.exists():
            path = Path(f"{path}.cfl")  # BART names its files without the extension
        if not path.exists():
            raise InputError("there is no such file")
        name = format_of(path) or REFUSED.get(path.suffix)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from error
    if name is None:
        raise InputError(f"it is not a folder of DICOM files, nor one of {', '.join(FORMATS)}")
    stored = read_stored(lambda: module(name).read(path, request), name)
    status = path.stat()
    source = f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"
    stored = replace(stored, geometry=replace(stored.geometry, source=source))
    if request.sequence and (stored.read_volume is None or name == "philips"):
        raise InputError(f"{option('sequence')} is for Siemens and ISMRMRD raw files, and this is neither")
    if stored.trajectory is None and request.trajectory is not None:
        stored = replace(stored, trajectory=request.trajectory)
    if stored.trajectory is not None:
        return replace(stored, shape=stored.shape if stored.read_volume else request.shape or stored.shape)
    if request.shape:
        raise InputError(
            f"{option('shape')} is for a scan off the grid, and it has no trajectory; give "
            f"{option('trajectory')}"
        )
    check_size(stored.array.shape, sides=request.kind not in ("trajectory", "times"))
    return stored


def read_stored(read: Callable[[], Stored], name: str) -> Stored:
    """What a reader of the format `name` gives, as numbers, and with only a usable affine."""
    try:
        stored = read()
    except (InputError, ImportError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"it cannot be read, and may be damaged or truncated ({cause})") from error
    affine = stored.geometry.affine
    usable = affine is not None and np.isfinite(affine).all() and np.linalg.det(affine[:3, :3]) != 0
    geometry = replace(stored.geometry, format=name, affine=affine if usable else None)
    return replace(stored, array=as_numbers(stored.array, pairs=False), geometry=geometry)
