"""Which axis of stored k-space is which, and where its mask belongs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_single, join_parts, parts_axis
from loa_tf.files.arrays.three_d import order_of_3d
from loa_tf.files.axes import UnclearAxes, count_volumes, long_axes, spell_out, tidy, to_standard
from loa_tf.files.guesses.kinds import looks_like_coils
from loa_tf.files.guesses.origins import find_moves
from loa_tf.files.guesses.patterns import as_mask, as_masks
from loa_tf.files.limits import MAX_COILS, dimensions
from loa_tf.files.records import Stored
from loa_tf.files.registry import module

REAL = "it holds real numbers, and k-space is complex; for an image, run `loa-tf simulate` first"
SHARED = 0.05  # of their points: interleaved frames have fewer in common


@dataclass(frozen=True, eq=False)
class Layout:
    """Complex k-space in its file's order, with a letter for each axis."""

    stored: Stored
    array: np.ndarray
    axes: str
    notes: tuple[str, ...]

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

    name = stored.geometry.format
    try:
        if guess and not stated and (order := order_of_3d(array, name)):
            doubt = f" It looks like 3-D k-space, and was read as {option('axes', order.replace('1', ''))}."
        else:
            order = spell_out(stated, array.shape) if stated else module(name).default_axes(array.shape, True)
            doubt = "" if stated or name == "cfl" else _other_reading(array.shape, order)
            if not stated and order == "vschw" and array.shape[2] == 1 < array.shape[1]:
                order, doubt = _with_one_partition(array, guess)
    except UnclearAxes as error:
        if not (guess and error.as_coils and _holds_coils(array, spell_out(error.as_coils, array.shape))):
            raise
        order = spell_out(error.as_coils, array.shape)
        doubt = (
            " They look like coils; if they are slices, pass "
            f"{option('axes', error.as_coils.replace('c', 's'))}."
        )
    lengths = _lengths(array.shape, order)
    volumes = stored.volumes * count_volumes(array.shape, order)
    note = (
        f"Read {_count(lengths['s'], 'slice')} of {dimensions((lengths['h'], lengths['w']))} from "
        f"{_count(lengths['c'], 'coil')}{f', in a file of {volumes} volumes' * (volumes > 1)}.{doubt}"
    )
    return Layout(stored, array, order, (note, *stored.notes))


def misread_slices(layout: Layout) -> str:
    """A sentence if what a format's habit took for slices looks like something else, and else nothing."""
    order = "".join(axis for axis, n in zip(layout.axes, layout.array.shape, strict=True) if n > 1)
    if "s" not in order or layout.stored.geometry.format == "cfl":
        return ""
    kspace = to_standard(layout.array, layout.axes, 0)
    count, coils = kspace.shape[:2]
    first, second = (part[0] != 0 for part in kspace[:2])
    if first.any() and second.any() and (first & second).sum() < SHARED * min(first.sum(), second.sum()):
        return (
            f"its {count} slices measure other lines by turns, as the frames of a series do; if they are "
            f"frames, pass {option('axes', order.replace('s', 'v'))}."
        )
    swapped = layout.axes.translate(str.maketrans("sc", "cs"))
    if _holds_coils(layout.array, swapped) and not (coils > 1 and _holds_coils(layout.array, layout.axes)):
        return (
            f"its {count} slices look like coils, and each is reconstructed alone; if they are coils, pass "
            f"{option('axes', order.translate(str.maketrans('sc', 'cs')))}, and if not, "
            f"{option('axes', order)}."
        )
    return ""


def _lengths(shape: tuple[int, ...], axes: str) -> dict[str, int]:
    return dict.fromkeys("scv", 1) | dict(zip(axes.replace("x", "s"), shape, strict=True))


def _with_one_partition(array: np.ndarray, guess: bool) -> tuple[str, str]:
    """(A, B, 1, H, W) is frames and slices from one coil, or as MRpro has it, slices and coils."""
    if guess and _holds_coils(array, "sc1hw"):
        return "sc1hw", (
            f" They look like coils; if they are slices of several frames, pass {option('axes', 'vshw')}."
        )
    return "vschw", f" If those are coils of several slices, pass {option('axes', 'schw')}."


def _other_reading(shape: tuple[int, ...], axes: str) -> str:
    """A sentence on the other order that a format's habit leaves open, if there is one."""
    order = "".join(axis for axis, n in zip(axes, shape, strict=True) if n > 1)
    if "v" in order:
        return (f" If the volumes are coils, pass {option('axes', order.replace('v', 'c'))}.") * (
            "c" not in order
        )
    if len(order) != 3:
        return ""
    swapped = order.translate(str.maketrans("sc", "cs"))
    return f" If those are {'coils' if 's' in order else 'slices'}, pass {option('axes', swapped)}."


def _holds_coils(array: np.ndarray, axes: str) -> bool:
    if array.shape[axes.index("c")] > MAX_COILS:
        return False
    stack = to_standard(array, axes, 0)
    kspace = as_single(stack[len(stack) // 2][None])
    return looks_like_coils(find_moves(kspace, "auto").rolled(kspace[0]))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"
