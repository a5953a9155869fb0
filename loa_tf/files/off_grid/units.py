"""A trajectory's coordinates and units. Ours are cycles per field of view, from −N/2 to N/2."""

import math
from collections.abc import Sequence

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_numbers
from loa_tf.files.limits import MAX_SIDE, dimensions

PER_PIXEL = {"cycles per pixel": 0.5, "shares of the edge of k-space": 1.0, "radians per pixel": math.pi}
SLACK = 1.05  # by which a measured trajectory may overshoot the edge of k-space
ROUND = 1.25  # a trajectory is a disc if its radius is at most this many times its narrower extent
FARTHEST = 1e6  # in any units: radians per metre reach this at pixels of 3 micrometres
NARROWEST = 8  # pixels


def coordinates(array: np.ndarray) -> np.ndarray:
    """(..., 3) without axes of length 1, from complex numbers kx + i ky, or from an axis of 2 or 3 reals."""
    array = as_numbers(np.asarray(array), pairs=False).squeeze()
    if not np.isfinite(array).all():
        raise InputError("the trajectory has NaN or infinite values")
    if np.abs(array).max(initial=0) > FARTHEST:
        raise InputError(f"the trajectory reaches {np.abs(array).max():.4g}, which fits no usual unit")
    if not array.any():
        raise InputError("the trajectory is all zeros")
    short = [axis for axis in (-1, 0) if array.ndim > 1 and array.shape[axis] in (2, 3)]
    if array.imag.any() and array.ndim:
        points = np.stack([array.real, array.imag], -1)
    elif short:
        first = np.iscomplexobj(array) and 0 in short  # as in BART's files, which have no real numbers
        points = np.moveaxis(array.real, 0 if first else short[0], -1)
    else:
        raise InputError(
            f"the trajectory is {dimensions(array.shape) or 1}; it must be complex, or have a first or last "
            "axis of 2 or 3 coordinates"
        )
    return np.pad(points.astype(np.float32), [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def checked_shape(shape: Sequence[float]) -> tuple[int, ...]:
    """(H, W) or (H, W, partitions), without a third of 1."""
    sides = np.ravel(shape)
    if not (
        sides.dtype.kind in "iuf"
        and len(sides) in (2, 3)
        and all(1 <= n <= MAX_SIDE and n == int(n) for n in sides)
        and min(sides[:2]) >= NARROWEST
    ):
        raise InputError(
            f"the image's shape must be HxW or HxWxD, with sides of {NARROWEST} to {MAX_SIDE}, not "
            f"{dimensions(sides.tolist())}"
        )
    return tuple(int(n) for n in (sides[:2] if sides[-1] == 1 else sides))


def in_cycles(
    points: np.ndarray, shape: Sequence[int] | None, along: int
) -> tuple[np.ndarray, tuple[int, ...], list[str]]:
    """`points` (..., 2) in our units, the image's (H, W), and what was guessed. Readouts run `along` an axis.

    Their largest coordinate tells the units, as no image is so small that it could be π cycles or fewer.
    """
    reach = float(np.abs(points).max())
    if not reach:
        raise InputError("the trajectory's first two coordinates are all zeros")
    unit = next((name for name, edge in PER_PIXEL.items() if reach <= SLACK * edge), None)
    note = (
        f"The trajectory reaches {reach:.4g}, so it was taken to be in {unit or 'cycles per field of view'}"
    )
    if unit:
        points = points * (0.5 / PER_PIXEL[unit])
        if shape is None:
            shape = checked_shape([_side_from_steps(points, along, unit)] * 2)
            note += (
                f"; the spacing of its samples gives an image of {dimensions(shape)} ({option('shape')} "
                "sets it)"
            )
        return points * np.array(shape[:2], np.float32), tuple(shape[:2]), [f"{note}."]
    needed = _least_shape(points)
    if shape is None:
        return (
            points,
            checked_shape(needed),
            [(f"{note}, for an image of {dimensions(needed)} ({option('shape')} sets it).")],
        )
    if (np.abs(points).reshape(-1, 2).max(0) > SLACK * np.divide(shape[:2], 2) + 0.5).any():
        raise InputError(
            f"the trajectory reaches {reach:.4g} cycles per field of view, which needs an image of "
            f"{dimensions(needed)}, not {dimensions(shape[:2])}; if it is in 1/m, multiply it by the "
            "field of view"
        )
    return points, tuple(shape[:2]), []


def _least_shape(points: np.ndarray) -> list[int]:
    """A few spokes need not touch the edge on both axes."""
    extents, radius = np.abs(points).reshape(-1, 2).max(0), np.linalg.norm(points, axis=-1).max()
    extents = [radius] * 2 if radius <= ROUND * extents.min() else extents
    return [2 * math.ceil(extent - 0.1) for extent in extents]


def _side_from_steps(points: np.ndarray, along: int, unit: str) -> int:
    """The field of view of straight readouts is all that their samples can tell apart."""
    steps = np.diff(points, axis=along)
    step, bend = (np.linalg.norm(part, axis=-1) for part in (steps, np.diff(steps, axis=along)))
    if not bend.size or not np.median(bend) < 1e-3 * np.median(step):
        raise InputError(
            f"the trajectory seems to be in {unit}, which does not tell the image's size; give "
            f"{option('shape')}"
        )
    return round(1 / float(np.median(step)))
