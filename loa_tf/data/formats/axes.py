"""Between a file's axis order and ours, (slices, coils, H, W).

An order is a word with one letter an axis: `s` slices, `c` coils, `h` rows, `w` columns, `v` volumes
(echoes, repetitions), `x` the readout of 3-D k-space, and `1` an axis of length 1.
"""

from collections.abc import Sequence

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats.limits import MAX_COILS, dimensions

ORDER = "schw"


def long_axes(shape: Sequence[int]) -> list[int]:
    """The lengths that are not 1."""
    return [n for n in shape if n > 1]


def spell_out(axes: str, shape: Sequence[int]) -> str:
    """Check an order against a shape, and put `1` for the axes of length 1 that it leaves out."""
    axes = axes.lower().replace(",", "").replace(" ", "")
    named = axes.replace("1", "").replace("x", "s")
    if not {"h", "w"} <= set(named) <= set("schwv") or len(set(named)) < len(named):
        raise InputError(
            f"--axes {axes} is no axis order: name h (rows) and w (columns), and at most once each "
            "s (slices) or x (a 3-D readout), c (coils) and v (volumes), as in --axes hwc"
        )
    if len(axes) == len(shape) and all(n == 1 for axis, n in zip(axes, shape, strict=True) if axis == "1"):
        return axes
    letters = list(axes.replace("1", ""))
    if len(letters) != len(long_axes(shape)):
        raise InputError(f"--axes {axes} does not fit its array of {dimensions(shape)}")
    return "".join(letters.pop(0) if n > 1 else "1" for n in shape)


def name_axes(shape: Sequence[int], *orders: str) -> str:
    """The one of `orders` that has a letter for each axis longer than 1."""
    for order in orders:
        if len(order) == len(long_axes(shape)):
            return spell_out(order, shape)
    raise InputError(
        f"its array of {dimensions(shape)} is not a stack of 2-D slices; name its axes with --axes"
    )


def choose_volume(count: int, volume: int | None, what: str) -> int:
    """The index of the volume to read, of `count`. With several, the user has to choose."""
    if volume is None and count > 1:
        raise InputError(f"it holds {count} {what}; choose one with --volume 0 to {count - 1}")
    if not 0 <= (volume or 0) < count:
        raise InputError(f"--volume {volume} is not among its volumes, 0 to {count - 1}")
    return volume or 0


def to_standard(array: np.ndarray, axes: str, volume: int | None = None) -> np.ndarray:
    """A view (S, C, H, W) of an array whose order is `axes`."""
    if "v" in axes:
        count = array.shape[axes.index("v")]
        volume = choose_volume(count, volume, "volumes (if they are coils, say so with --axes)")
    array = array[tuple({"v": volume, "1": 0}.get(axis, slice(None)) for axis in axes)]
    order = [axis for axis in axes.replace("x", "s") if axis in ORDER]
    order += [axis for axis in ORDER if axis not in order]
    array = np.expand_dims(array, tuple(range(array.ndim, 4)))
    array = array.transpose([order.index(axis) for axis in ORDER])
    if (coils := len(array[0])) > MAX_COILS:
        raise InputError(f"it has {coils} coils, and the limit is {MAX_COILS}; check --axes")
    return array


def from_standard(array: np.ndarray, axes: str) -> np.ndarray:
    """The inverse of `to_standard`. An axis that the order leaves out must have length 1."""
    order = [axis for axis in axes if axis in ORDER] + [axis for axis in ORDER if axis not in axes]
    shape = [array.shape[ORDER.index(axis)] if axis in ORDER else 1 for axis in axes]
    return array.transpose([ORDER.index(axis) for axis in order]).reshape(shape)
