"""Readouts whose trajectory is a set of parallel lines. They get the counters that put them on a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from loa_tf.files.raw import ramps
from loa_tf.files.raw.readouts import Encoding, RawScan, Readout, Role

STRAY = 0.1  # of the grid's step: how far a sample may lie from its place
BEYOND = 0.25  # of a step: how far past its samples a readout is interpolated
STRAIGHT = 0.7  # the share of a readout that must keep to its line; the ends may curve towards the next
ROUNDED = 0.03  # a step this near to one cycle per field of view is one
FINEST = 0.2  # cycles per field of view: lines that lie closer are one


def on_grid(scan: RawScan, cycles: Sequence[float], image: Encoding) -> RawScan | None:
    """The scan as a Cartesian one, or None unless its readouts run along the first axis, at whole steps.

    `cycles` turns each axis of the trajectories into cycles per field of view, at least roughly. That field
    is the `image_field` of `image`.
    """
    paths = {r: r.trajectory for r in scan.readouts if r.trajectory is not None and r.role is not Role.NOISE}
    scale = np.array(cycles)
    runs = {
        readout: _run(path[:, : len(scale)] * scale[: path.shape[1]], readout.discard)
        for readout, path in paths.items()
    }
    found = {readout: run for readout, run in runs.items() if run}
    lines = scan.having(Role.IMAGE)
    if not all(readout in found for readout in lines):
        return None
    across = [_steps(np.array([found[readout][2][axis] for readout in lines])) for axis in (0, 1)]
    if across[0] is None or across[1] is None:
        return None
    (y_step, y_origin, height), (z_step, z_origin, depth) = across[0], across[1]
    gaps = np.abs(np.diff(along := found[lines[0]][1]))
    is_even = np.ptp(gaps.cumsum() - gaps.mean() * np.arange(len(gaps))) <= STRAY * gaps.mean()
    x_step = gaps.mean() if is_even else 1 / min(max(np.ceil(1 / gaps.max() - STRAY), 1), 8)
    x_origin = _origin(along, x_step) if is_even else 0

    readouts, sources = [r for r in scan.readouts if r.role is Role.NOISE], {}
    for old, (used, along, (y, z)) in found.items():
        taken = (along - x_origin) / x_step
        first, last = int(np.ceil(taken.min() - BEYOND)), int(np.floor(taken.max() + BEYOND))
        last -= not is_even and last == -first  # an even size
        is_reversed = bool(taken[0] > taken[-1])
        new = replace(
            old,
            length=last - first + 1,
            echo=last if is_reversed else -first,
            line=(round((y - y_origin) / y_step) + height // 2) % height,
            partition=(round((z - z_origin) / z_step) + depth // 2) % depth,
            is_reversed=is_reversed,
            discard=(0, 0),
            trajectory=None,
        )
        wanted = np.arange(first, last + 1)[:: -1 if is_reversed else 1]
        is_exact = len(wanted) == len(taken) and np.abs(wanted - taken).max() <= STRAY
        sources[new] = old, used, None if is_exact else (np.round(taken, 2).tobytes(), *wanted[[0, -1]])
        readouts.append(new)

    def load(chosen: Sequence[Readout]) -> Iterator[np.ndarray]:
        origins = [sources.get(readout, (readout, slice(None), None)) for readout in chosen]
        for (_, used, moves), samples in zip(origins, scan.load([old for old, *_ in origins]), strict=True):
            yield samples[:, used] if moves is None else samples[:, used] @ _resampling(*moves)

    reaches = np.array([readout.reach() for readout in readouts if readout.role is Role.IMAGE])
    matrix = grid_size(reaches.min(), reaches.max()), height, depth
    steps = [1 if abs(step - 1) < ROUNDED else step for step in (x_step, y_step, z_step)]
    shown = tuple(round(n * step) for n, step in zip(matrix, steps, strict=True))
    field = tuple(size / step for size, step in zip(image.image_field, steps, strict=True))
    encoding = Encoding(matrix, field, shown, image.image_field, bands=image.bands)
    notes = (*scan.notes, *[ramps.NOTE] * (not is_even))
    return replace(
        scan,
        readouts=readouts,
        encodings=[encoding] * len(scan.encodings),
        load=load,
        notes=notes,
        knows_echoes=True,
    )


def _run(path: np.ndarray, discard: tuple[int, int]) -> tuple[slice, np.ndarray, np.ndarray] | None:
    """The samples that lie on one line, their places along it, and its place across, if it is straight."""
    start, path = discard[0], path[discard[0] : len(path) - discard[1]]
    if len(path) < 4 or path.shape[1] < 2 or not np.isfinite(path).all():
        return None
    level = path[len(path) // 2, 1:]
    near = np.flatnonzero(np.abs(path[:, 1:] - level).max(axis=1) <= STRAY)
    along = path[near, 0]
    gaps = np.diff(along) * np.sign(along[-1] - along[0])
    if len(near) < STRAIGHT * len(path) or np.ptp(near) >= len(near) or gaps.min() < -STRAY / 10:
        return None
    if not np.ptp(along) > 2 or gaps.max() > 2:
        return None
    return slice(start + near[0], start + near[-1] + 1), along, np.append(level, 0)[:2]


def _steps(levels: np.ndarray) -> tuple[float, float, int] | None:
    """The step, the origin and the size of a grid that holds these frequencies, if one does."""
    distinct = np.unique(levels)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > FINEST]
    if len(distinct) == 1:
        return (1, distinct[0], 1) if np.ptp(levels) <= 2 * FINEST else None
    gaps = np.diff(distinct)
    step = gaps.min() / max(round(gaps.min()), 1)  # undersampling may leave no two lines side by side
    step = gaps.sum() / np.round(gaps / step).sum()
    origin = _origin(distinct, step)
    places = (levels - origin) / step
    if np.abs(places - places.round()).max() > STRAY:
        return None
    low, high = round(places.min()), round(places.max())
    return step, origin, 2 * high if high > -low else grid_size(low, high)  # on a grid, n/2 is also -n/2


def _origin(frequencies: np.ndarray, step: float) -> float:
    """The one that is taken for zero, which two of them may straddle. That changes only the image's phase."""
    nearest = frequencies[np.abs(frequencies).argmin()] / step
    return float(nearest - np.floor(nearest + 0.25)) * step


def grid_size(low: int, high: int) -> int:
    """Of the least centred grid that holds the range. It is odd only if the range is symmetric."""
    size = max(-2 * low, 2 * high + 1)
    return int(size + size % 2 * (low != -high))


@lru_cache(maxsize=16)
def _resampling(taken: bytes, first: int, last: int) -> np.ndarray:
    return ramps.interpolation(np.frombuffer(taken), np.linspace(first, last, abs(last - first) + 1))
