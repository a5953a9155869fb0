"""HDF5 files: fastMRI's layout, which is also the one written, and ISMRMRD's, which `mrd` reads.

fastMRI has `kspace` as (slices, [coils,] H, W), perhaps a `mask` of columns, and an `ismrmrd_header`.
A result is stored as `reconstruction`, the name that fastMRI's evaluation reads.
"""

import io
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import atomic_path
from loa_tf.files.arrays import npy
from loa_tf.files.arrays.variables import is_named, read_variables, to_variables
from loa_tf.files.limits import MAX_DEFLATION, SMALL, check_size
from loa_tf.files.raw import sort
from loa_tf.files.raw.checks import check_one_band
from loa_tf.files.raw.non_cartesian import OFF_GRID
from loa_tf.files.records import Request, Stored
from loa_tf.files.vendors import calgary, ge, mrd, prostate
from loa_tf.files.vendors.mrd.header import Header, image_geometry, parse_header
from loa_tf.physics.geometry import Timing

ORDER = npy.ORDER
default_axes = npy.default_axes
LARGEST_NUMBER = 32  # bytes: a complex number of extended precision


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every array that the file itself holds, by its path. Links to other files are not followed."""
    names: list[str] = []
    file.visit(names.append)
    found = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
    return {name: d for name, d in found.items() if d.shape is not None and not (d.external or d.is_virtual)}


def load(dataset: h5py.Dataset) -> np.ndarray:
    """The dataset's array, once it is clear that its items are small and that the file stores them."""
    check_size(dataset.shape, sides=False)
    _check_stored(dataset)
    return dataset[...]


def _check_stored(dataset: h5py.Dataset) -> None:
    name, kind = dataset.name.lstrip("/"), dataset.dtype
    if kind.itemsize > LARGEST_NUMBER and not (kind.kind == "S" and dataset.size == 1):
        raise InputError(f"the items of {name} are not numbers: each takes {kind.itemsize:,} bytes")
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    if dataset.nbytes > max(8 * SMALL, MAX_DEFLATION * stored):
        raise InputError(f"{name} claims {dataset.nbytes:,} bytes, and stores {stored:,}")


def read(path: Path, request: Request) -> Stored:
    """The readouts of an ISMRMRD file, or the chosen dataset of any other."""
    with h5py.File(path, "r") as file:
        found = datasets(file)
        groups = {name.rpartition("/")[0]: item for name, item in found.items() if mrd.is_measurement(item)}
        wanted = request.variable and request.variable.strip("/")
        if chosen := {name: item for name, item in groups.items() if wanted in (None, name)}:
            name, readouts = mrd.choose_measurement(chosen)
            header = found.get(f"{name}/xml".lstrip("/"))
            if header is None:
                raise InputError(f"its ISMRMRD group {name} has no header")
            return mrd.read_group(groups[name], readouts, _header(header), request)
        if groups and request.variable not in found:
            raise InputError(
                f"{option('variable', request.variable)} is not in it; it holds {', '.join(groups)}"
            )
        if (
            wanted in (None, "kspace")
            and request.kind in ("kspace", "reference")
            and prostate.is_prostate(found)
        ):
            for name in prostate.NAMES.values():
                _check_stored(found[name])
            return sort(prostate.describe(path, file, _header(found["ismrmrd_header"])), request)
        if not wanted and not any(is_named(name, "kspace") for name in found) and ge.is_archive(path, found):
            ge.read(path, request)
        shapes = {name: item.shape for name, item in found.items()}
        stored = read_variables(shapes, lambda name: load(found[name]), request)
        if stored.name == "kspace" and "ismrmrd_header" in found:
            return _with_header(stored, _header(found["ismrmrd_header"]), request)
        return calgary.as_complex(stored) if calgary.is_calgary(stored) else stored


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """fastMRI's layout, in which even one slice has a slice axis, and a mask of columns is one line."""
    axes, mask = stored.geometry.axes, stored.mask
    if stored.name != "mask" and axes in ("hw", "chw"):
        stored = replace(stored, array=stored.array[None], geometry=replace(stored.geometry, axes="1" + axes))
    if mask is not None and mask.ndim == 2 and (mask == mask[0]).all():
        stored = replace(stored, mask=mask[0])
    content = io.BytesIO()  # HDF5 itself crashes on a full disk
    with h5py.File(content, "w") as file:
        for name, array in to_variables(stored).items():
            file[{"image": "reconstruction"}.get(name, name)] = (
                array.astype("S") if array.dtype.kind == "U" else array
            )
    with atomic_path(path, overwrite) as scratch:
        scratch.write_bytes(content.getbuffer())


def _header(dataset: h5py.Dataset) -> Header:
    return parse_header(load(dataset).ravel()[0])


def _with_header(stored: Stored, header: Header, request: Request) -> Stored:
    """fastMRI's array, with the voxel size, the crop and the times of its header."""
    if not header.encodings:
        return stored
    encoding, times = header.encodings[0], header.times
    check_one_band(encoding)
    if encoding.trajectory in OFF_GRID and stored.trajectory is None and request.trajectory is None:
        raise InputError(
            f"its header says {encoding.trajectory}; give its points with {option('trajectory')}"
        )
    lists = times.echo, times.repetition, times.inversion, times.flip_angle
    echo, repetition, inversion, flip_angle = (values[0] if len(values) == 1 else None for values in lists)
    timing = Timing(echo, repetition, inversion, flip_angle)
    geometry = replace(image_geometry(encoding), axes=stored.geometry.axes, timing=timing, exam=header.exam)
    return replace(stored, geometry=geometry, is_centred=True)
