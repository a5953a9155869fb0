"""Which axis of stored k-space is which, and where its mask belongs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import join_parts, parts_axis
from loa_tf.files.axes import count_volumes, long_axes, spell_out, tidy, to_standard
from loa_tf.files.guesses.orders import find_order
from loa_tf.files.guesses.patterns import as_mask, as_masks
from loa_tf.files.limits import dimensions
from loa_tf.files.records import Stored
from loa_tf.files.registry import module

REAL = "it holds real numbers, and k-space is complex; for an image, run `loa-tf simulate` first"


@dataclass(frozen=True, eq=False)
class Layout:
    """Complex k-space in its file's order, with a letter for each axis."""

    stored: Stored
    array: np.ndarray
    axes: str
    notes: tuple[str, ...]
    is_guessed: bool = field(default=False, kw_only=True)  # its samples gave the order

    @property
    def volumes(self) -> int:
        """How many the array holds."""
        return count_volumes(self.array.shape, self.axes)

    def mask(self, volume: int | None) -> np.ndarray | None:
        """The file's own mask for a volume: (H, W), or (S, H, W) if it has one for each slice."""
        return self._masks[(volume or 0) % len(self._masks)] if self._masks else None

    @cached_property
    def density(self) -> np.ndarray:
        """The share of the file's own masks that hold each point (H, W)."""
        return np.mean([mask.reshape(-1, *mask.shape[-2:]).mean(axis=0) for mask in self._masks], axis=0)

    @cached_property
    def _masks(self) -> list[np.ndarray]:
        """One for all volumes, or one for each."""
        mask, lengths = self.stored.mask, _lengths(self.array.shape, self.axes)
        shape = lengths["h"], lengths["w"]
        if mask is None:
            return []
        for shared in ("", "c", "cv", "cs") if mask.ndim > 2 else ():  # the axes that the mask may lack
            own = [
                (a, n) for a, n in zip(self.axes, self.array.shape, strict=True) if a not in shared and n > 1
            ]
            if len(own) > 2 and [n for _, n in own] == long_axes(mask.shape):
                order, count = "".join(a for a, _ in own), 1 if "v" in shared else self.volumes
                return [self._of_slices(to_standard(mask.squeeze(), order, n)[:, 0]) for n in range(count)]
        if mask.shape == (lengths["s"], *shape):
            return [self._of_slices(mask)]
        return list(as_masks(mask, shape, self.volumes, self.axes.endswith("v")))

    def _of_slices(self, mask: np.ndarray) -> np.ndarray:
        shape = mask.shape[1:]
        if "x" in self.axes:  # every slice across the readout has all of the lines
            return as_mask(np.asarray(mask.any(axis=0)), shape)
        if len(mask) != _lengths(self.array.shape, self.axes)["s"]:
            return as_mask(mask, shape)
        return np.stack([as_mask(plane, shape) if plane.any() else plane != 0 for plane in mask])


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

    name, doubt, is_guessed = stored.geometry.format, "", False
    if stated:
        order = spell_out(stated, array.shape)
    else:
        habit = module(name).default_axes(array.shape, True)
        order = find_order(array, name, habit, guess, stored.is_centred or stored.geometry.is_placed)
        if is_guessed := order != habit:
            doubt = f" By its samples it was read as {option('axes', order.replace('1', ''))}."
        if name != "cfl" or is_guessed:
            doubt += _other_reading(array.shape, order)
    lengths = _lengths(array.shape, order)
    volumes = stored.volumes * count_volumes(array.shape, order)
    note = (
        f"Read {_count(lengths['s'], 'slice')} of {dimensions((lengths['h'], lengths['w']))} from "
        f"{_count(lengths['c'], 'coil')}{f', in a file of {volumes} volumes' * (volumes > 1)}.{doubt}"
    )
    return Layout(stored, array, order, (note, *stored.notes), is_guessed=is_guessed)


def _lengths(shape: tuple[int, ...], axes: str) -> dict[str, int]:
    return dict.fromkeys("scv", 1) | dict(zip(axes.replace("x", "s"), shape, strict=True))


def _other_reading(shape: tuple[int, ...], axes: str) -> str:
    """A sentence on the other order that is likely, if there is one."""
    order = "".join(axis for axis, n in zip(axes, shape, strict=True) if n > 1)
    if "x" in order or len(order) < 3 or ("c" in order and len(order) > 3):
        return ""
    taken = next(axis for axis in "csv" if axis in order)
    names, other = {"c": "coils", "s": "slices", "v": "volumes"}, "s" if taken == "c" else "c"
    return (
        f" If the {names[taken]} are {names[other]}, pass {option('axes', order.replace(taken, other, 1))}."
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"
