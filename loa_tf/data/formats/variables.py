"""Files of named arrays (.npz, .mat, .h5): which one is meant, and what is stored beside it."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats.axes import long_axes
from loa_tf.data.formats.limits import check_size, dimensions
from loa_tf.data.formats.records import Geometry, Request, Stored

NAMES = {
    "kspace": r"k_?sp|^k_?data|^raw|^k$",
    "image": r"^im(g|age|$)|^recon",
    "mask": r"^(sampling_?)?mask|_mask$|^pattern$",
    "maps": r"map|^sens|^csm$|^mps$",
}
BESIDE = ("affine", "axes")


def is_named(name: str, kind: str) -> bool:
    """Whether people give this name to this kind of array."""
    return bool(re.search(NAMES[kind], name.rpartition("/")[2], re.IGNORECASE))


def choose_variable(shapes: Mapping[str, tuple[int, ...]], request: Request) -> str:
    """The variable asked for, else the only one with a fitting name, else the only one that is left."""
    listing = ", ".join(f"{name} ({dimensions(shape) or 1})" for name, shape in shapes.items()) or "no arrays"
    if request.variable is not None:
        if request.variable not in shapes:
            raise InputError(f"--variable {request.variable} is not in it; it holds {listing}")
        return request.variable
    rank = 1 if request.kind == "mask" else 2
    arrays = [name for name in shapes if len(long_axes(shapes[name])) >= rank and name not in BESIDE]
    kinds = ("kspace", "image") if request.kind == "reference" else (request.kind,)
    named = [[name for name in arrays if is_named(name, kind)] for kind in kinds]
    unnamed = [name for name in arrays if not any(is_named(name, kind) for kind in NAMES)]
    candidates = next(filter(None, [*named, unnamed, arrays]), [])
    if kinds[0] in candidates:
        return kinds[0]
    if len(candidates) == 1:
        return candidates[0]
    remedy = f"name it '{kinds[0]}'" if request.kind in ("mask", "maps") else "choose with --variable"
    raise InputError(f"it is not clear which array is meant: it holds {listing}; {remedy}")


def read_variables(
    shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], np.ndarray], request: Request
) -> Stored:
    """Load the chosen variable, and the `mask`, `axes` and `affine` beside it."""

    def checked(name: str) -> np.ndarray:
        check_size(shapes[name])
        return load(name)

    name = choose_variable(shapes, request)
    masks = [other for other in shapes if other != name and is_named(other, "mask")]
    masks = ["mask"] if "mask" in masks else masks
    has_mask = request.kind == "kspace" and len(masks) == 1
    axes = checked("axes").ravel() if "axes" in shapes else np.empty(0)
    geometry = Geometry(
        affine=checked("affine").astype(float) if shapes.get("affine") == (4, 4) else None,
        axes="".join(axes.astype(str)) if axes.dtype.kind in "US" else "",
    )
    return Stored(checked(name), geometry, name, checked(masks[0]) if has_mask else None)


def to_variables(stored: Stored) -> dict[str, np.ndarray]:
    """The inverse of `read_variables`."""
    beside = {"mask": stored.mask, "affine": stored.geometry.affine}
    variables = {stored.name: stored.array, "axes": np.array(stored.geometry.axes)}
    return variables | {name: array for name, array in beside.items() if array is not None}
