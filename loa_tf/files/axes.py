"""Between a file's axis order and ours, (slices, coils, H, W).

An order is a word with one letter an axis: `s` slices, `c` coils, `h` rows, `w` columns, `v` volumes
(echoes, frames, repetitions), `x` the readout of 3-D k-space, `p` the two parts of complex numbers, and `1`
an axis of length 1. Several axes may be `v`: their volumes are counted with the last one running fastest.
"""

import math
from collections.abc import Sequence

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.limits import MAX_COILS, dimensions

ORDER = "schw"


def long_axes(shape: Sequence[int]) -> list[int]:
    """The lengths that are not 1."""
    return [n for n in shape if n > 1]


def tidy(axes: str) -> str:
    """An order as typed, in its one spelling."""
    return axes.lower().replace(",", "").replace(" ", "")


def spell_out(axes: str, shape: Sequence[int]) -> str:
    """Check an order against a shape, and put `1` for the axes of length 1 that it leaves out."""
    axes = tidy(axes)
    named = axes.replace("1", "").replace("v", "").replace("x", "s")
    if not {"h", "w"} <= set(named) <= set("schwp") or len(set(named)) < len(named):
        raise InputError(
            f"{option('axes', axes)} is no axis order: name h (rows) and w (columns), any v (volumes), and "
            "at most once each s (slices) or x (a 3-D readout), c (coils) and p (complex parts), as in "
            f"{option('axes', 'hwc')}"
        )
    if len(axes) == len(shape) and all(n == 1 for axis, n in zip(axes, shape, strict=True) if axis == "1"):
        return axes
    letters = list(axes.replace("1", ""))
    if len(letters) != len(long_axes(shape)):
        raise InputError(f"{option('axes', axes)} does not fit its array of {dimensions(shape)}")
    return "".join(letters.pop(0) if n > 1 else "1" for n in shape)


def name_axes(shape: Sequence[int], *orders: str) -> str:
    """The one of `orders` that has a letter for each axis longer than 1."""
    for order in orders:
        if len(order) == len(long_axes(shape)):
            return spell_out(order, shape)
    raise InputError(
        f"its array of {dimensions(shape)} is not a stack of 2-D slices; name its axes with {option('axes')}"
    )


def count_volumes(shape: Sequence[int], axes: str) -> int:
    """How many volumes an array of this order holds."""
    return math.prod(n for axis, n in zip(axes, shape, strict=True) if axis == "v")


def choose_volume(count: int, volume: int | None, what: str) -> int:
    """The index of the volume to read, of `count`. With several, the user has to choose."""
    if volume is None and count > 1:
        raise InputError(f"it holds {count} {what}; choose one with {option('volume')} 0 to {count - 1}")
    if not 0 <= (volume or 0) < count:
        raise InputError(f"{option('volume', volume)} is not among its volumes, 0 to {count - 1}")
    return volume or 0


def to_standard(array: np.ndarray, axes: str, volume: int | None = None) -> np.ndarray:
    """A view (S, C, H, W) of an array whose order is `axes`."""
    if "p" in axes:
        raise InputError(
            f"the letter p of {option('axes')} is for k-space; save a complex image with a last axis of 2"
        )
    if "v" in axes:
        count = count_volumes(array.shape, axes)
        volume = choose_volume(count, volume, f"volumes (if they are coils, say so with {option('axes')})")
        lengths = [n for axis, n in zip(axes, array.shape, strict=True) if axis == "v"]
        place = iter(np.unravel_index(volume, lengths))
    array = array[tuple(next(place) if axis == "v" else 0 if axis == "1" else slice(None) for axis in axes)]
    order = [axis for axis in axes.replace("x", "s") if axis in ORDER]
    order += [axis for axis in ORDER if axis not in order]
    array = np.expand_dims(array, tuple(range(array.ndim, 4)))
    array = array.transpose([order.index(axis) for axis in ORDER])
    if (coils := len(array[0])) > MAX_COILS:
        raise InputError(f"it has {coils} coils, and the limit is {MAX_COILS}; check {option('axes')}")
    return array


def from_standard(array: np.ndarray, axes: str) -> np.ndarray:
    """From (S, C, H, W), after an axis for each `v`, to the order `axes`. One that it lacks has length 1."""
    frames = iter(range(array.ndim - 4))
    order = [next(frames) if axis == "v" else ORDER.index(axis) - 4 for axis in axes if axis != "1"]
    array = np.moveaxis(array, order, range(len(order)))
    lengths = iter(array.shape)
    return array.reshape([1 if axis == "1" else next(lengths) for axis in axes])
