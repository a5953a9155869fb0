"""Which axis of stored k-space is which, and where its mask belongs."""

from dataclasses import dataclass

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.axes import UnclearAxes, count_volumes, long_axes, spell_out, tidy, to_standard
from loa_tf.files.conventions import as_single, join_parts, parts_axis
from loa_tf.files.guesses.kinds import looks_like_coils
from loa_tf.files.guesses.origins import find_moves
from loa_tf.files.limits import MAX_COILS, dimensions
from loa_tf.files.patterns import as_mask
from loa_tf.files.records import Stored
from loa_tf.files.registry import module
from loa_tf.files.three_d import order_of_3d

REAL = "it holds real numbers, and k-space is complex; for an image, run `loa-tf simulate` first"


@dataclass(frozen=True, eq=False)
class Layout:
    """Complex k-space in its file's order, with a letter for each axis."""

    stored: Stored
    array: np.ndarray
    axes: str
    notes: tuple[str, ...]

    def mask(self, volume: int | None) -> np.ndarray | None:
        """The file's own mask for a volume: (H, W), or (S, H, W) if it has one for each slice."""
        mask, lengths = self.stored.mask, _lengths(self.array.shape, self.axes)
        shape = lengths["h"], lengths["w"]
        if mask is None:
            return None
        for shared in ("", "c", "cv", "cs") if mask.ndim > 2 else ():  # the axes that the mask may lack
            own = [
                (a, n) for a, n in zip(self.axes, self.array.shape, strict=True) if a not in shared and n > 1
            ]
            if len(own) > 2 and [n for _, n in own] == long_axes(mask.shape):
                mask = to_standard(mask.squeeze(), "".join(a for a, _ in own), volume)[:, 0]
                break
        if "x" in self.axes and mask.shape == (lengths["s"], *shape):
            mask = np.asarray(mask.any(axis=0))  # every slice across the readout has all of the lines
        if mask.shape == (lengths["s"], *shape):
            return np.stack([as_mask(plane, shape) if plane.any() else plane != 0 for plane in mask])
        return as_mask(mask, shape)


def lay_out(stored: Stored, axes: str | None, guess: bool) -> Layout:
    """Name the axes by `axes`, else as the file states, else by its format's habit, else from the data."""
    array, stated = stored.array, tidy(axes or stored.geometry.axes)
    if "p" in stated:
        stated = spell_out(stated, array.shape)
        array, stated = join_parts(array, stated.index("p")), stated.replace("p", "")
    elif (axis := parts_axis(array)) is not None:
        array = join_parts(array, axis)
    elif not np.iscomplexobj(array) and array.any():
        raise InputError(REAL)

    name = stored.geometry.format
    try:
        if guess and not stated and (order := order_of_3d(array, name)):
            doubt = f" It looks like 3-D k-space, and was read as --axes {order.replace('1', '')}."
        else:
            order = spell_out(stated, array.shape) if stated else module(name).default_axes(array.shape, True)
            doubt = "" if stated or name == "cfl" else _other_reading(array.shape, order)
    except UnclearAxes as error:
        if not (guess and error.as_coils and _holds_coils(array, spell_out(error.as_coils, array.shape))):
            raise
        order = spell_out(error.as_coils, array.shape)
        doubt = f" They look like coils; if they are slices, pass --axes {error.as_coils.replace('c', 's')}."
    lengths = _lengths(array.shape, order)
    volumes = stored.volumes * count_volumes(array.shape, order)
    note = (
        f"Read {_count(lengths['s'], 'slice')} of {dimensions((lengths['h'], lengths['w']))} from "
        f"{_count(lengths['c'], 'coil')}{f', in a file of {volumes} volumes' * (volumes > 1)}.{doubt}"
    )
    return Layout(stored, array, order, (note, *stored.notes))


def _lengths(shape: tuple[int, ...], axes: str) -> dict[str, int]:
    return dict.fromkeys("scv", 1) | dict(zip(axes.replace("x", "s"), shape, strict=True))


def _other_reading(shape: tuple[int, ...], axes: str) -> str:
    """A sentence on the other order that a format's habit leaves open, if there is one."""
    order = "".join(axis for axis, n in zip(axes, shape, strict=True) if n > 1)
    if "v" in order:
        return f" If the volumes are coils, pass --axes {order.replace('v', 'c')}."
    if len(order) != 3:
        return ""
    swapped = order.translate(str.maketrans("sc", "cs"))
    return f" If those are {'coils' if 's' in order else 'slices'}, pass --axes {swapped}."


def _holds_coils(array: np.ndarray, axes: str) -> bool:
    if array.shape[axes.index("c")] > MAX_COILS:
        return False
    kspace = as_single(to_standard(array, axes))
    return looks_like_coils(find_moves(kspace, "auto").rolled(kspace[0]))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"
