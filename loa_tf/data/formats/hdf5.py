"""HDF5 files: fastMRI's layout, which is also the one written, and ISMRMRD's, which `mrd` reads.

fastMRI has `kspace` as (slices, [coils,] H, W), perhaps a `mask` of columns, and an `ismrmrd_header`.
A result is stored as `reconstruction`, the name that fastMRI's evaluation reads.
"""

from dataclasses import replace
from pathlib import Path

import h5py

from loa_tf._support.files import atomic_path
from loa_tf.data.formats import mrd, npy
from loa_tf.data.formats.records import Request, Stored
from loa_tf.data.formats.variables import read_variables, to_variables

ORDER = npy.ORDER
default_axes = npy.default_axes


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every array that the file itself holds, by its path. Links to other files are not followed."""
    names: list[str] = []
    file.visit(names.append)
    found = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
    return {name: d for name, d in found.items() if d.shape is not None and not (d.external or d.is_virtual)}


def read(path: Path, request: Request) -> Stored:
    """The acquisitions of an ISMRMRD file, or the chosen dataset of any other."""
    with h5py.File(path, "r") as file:
        found = datasets(file)
        for name, item in found.items():
            if "head" in (item.dtype.names or ()) and request.variable in (None, name.rpartition("/")[0]):
                return mrd.read(item, mrd.Header(item.parent["xml"]), request)
        shapes = {name: item.shape for name, item in found.items()}
        stored = read_variables(shapes, lambda name: found[name][...], request)
        if stored.name == "kspace" and "ismrmrd_header" in found:
            header = mrd.Header(found["ismrmrd_header"])
            geometry = replace(stored.geometry, affine=header.affine(), field=header.field())
            return replace(stored, geometry=geometry)
        return stored


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """fastMRI's layout, in which even one slice has a slice axis, and a mask of columns is one line."""
    axes, mask = stored.geometry.axes, stored.mask
    if stored.name != "mask" and axes in ("hw", "chw"):
        stored = replace(stored, array=stored.array[None], geometry=replace(stored.geometry, axes="1" + axes))
    if mask is not None and mask.ndim == 2 and (mask == mask[0]).all():
        stored = replace(stored, mask=mask[0])
    with atomic_path(path, overwrite) as scratch, h5py.File(scratch, "w") as file:
        for name, array in to_variables(stored).items():
            file[{"image": "reconstruction"}.get(name, name)] = array.astype("S") if name == "axes" else array
