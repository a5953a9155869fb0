"""The Cartesian grid that readouts are put on: its size, and the putting."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import dimensions
from loa_tf.files.raw.readouts import Encoding, Readout

AXES = ("readout sample", "line", "partition")
OVERHANG = 1 / 8  # of a matrix: measurements that pass its edge by no more are left out
MOST_PADDING = 1.5  # an image matrix this much larger than the measurements need is interpolated

Load = Callable[[Sequence[Readout]], Iterator[np.ndarray]]


@dataclass(frozen=True)
class Grid:
    """Centred k-space of `shape` (samples, lines, partitions). Its image is cut to `rows` samples."""

    shape: tuple[int, ...]
    rows: int
    centre: tuple[int, int]  # the line and partition, as the file numbers them, at zero frequency

    @property
    def is_3d(self) -> bool:
        return self.shape[2] > 1

    def place(self, readout: Readout) -> tuple[int, int]:
        """The readout's index along the lines and the partitions."""
        partition = readout.partition - self.centre[1] + self.shape[2] // 2 if self.is_3d else 0
        return readout.line - self.centre[0] + self.shape[1] // 2, partition

    def holds(self, readout: Readout) -> bool:
        line, partition = self.place(readout)
        return 0 <= line < self.shape[1] and 0 <= partition < self.shape[2]


def fit_grid(readouts: Sequence[Readout], encoding: Encoding) -> tuple[Grid, list[str]]:
    """The header's matrix, made larger where it counts only the measured part of a partial scan."""
    centre = encoding.middle()
    steps = np.array([(readout.line, readout.partition) for readout in readouts]) - centre
    offsets = [np.array([readout.reach() for readout in readouts]), steps[:, 0], steps[:, 1]]
    shape, notes = [1, 1, 1], []
    for axis in range(3 if np.ptp(steps[:, 1]) else 2):
        low, high, name = int(offsets[axis].min()), int(offsets[axis].max()), AXES[axis]
        shape[axis] = size = _size(encoding, axis, low, high)
        if size > encoding.matrix[axis]:
            notes.append(
                f"The header's {encoding.matrix[axis]} {name}s are off centre, and were padded to {size}."
            )
        if outside := _overhang(size, low, high):
            notes.append(
                f"Left out {outside} {name}{'s' * (outside > 1)} past the edge of the header's matrix."
            )
    return Grid(tuple(shape), encoding.shown(0, shape[0]), centre), notes


def fill(
    grid: Grid, readouts: Sequence[Readout], slices: Sequence[int], load: Load
) -> tuple[np.ndarray, np.ndarray]:
    """k-space (S, C, H, W) and its mask (S, H, W). Samples that were measured more than once are averaged.

    In 2-D the rows are the readout. In 3-D the readout is transformed, and gives the slices.
    """
    coils, (length, lines, partitions) = readouts[0].coils, grid.shape
    index = {number: i for i, number in enumerate(slices)}
    shape = (grid.rows, lines, partitions) if grid.is_3d else (len(slices), grid.rows, lines)
    kspace, mask = np.zeros((shape[0], coils, *shape[1:]), np.complex64), np.zeros(shape, bool)
    nearest = np.round((np.arange(grid.rows) - grid.rows // 2) * length / grid.rows).astype(int) + length // 2
    inside = (nearest >= 0) & (nearest < length)

    def target(readout: Readout) -> tuple[int, int, int]:
        return index[readout.slice], *grid.place(readout)

    chosen = sorted((r for r in readouts if r.slice in index and grid.holds(r)), key=target)
    for (number, line, partition), group in groupby(
        zip(chosen, load(chosen), strict=True), lambda p: target(p[0])
    ):
        total, count = np.zeros((coils, length), np.complex64), np.zeros(length, np.float32)
        for readout, samples in group:
            padded, measured = centred(readout, samples, length)
            total += padded
            count += measured
        if not np.isfinite(total).all():
            raise InputError(f"it holds NaN or infinite values, first in slice {number}")
        total /= np.maximum(count, 1)
        if grid.is_3d:
            kspace[:, :, line, partition] = _resized(to_image(total), grid.rows).T
            mask[:, line, partition] = True
        else:
            mask[number, :, line] = measured = (count[nearest.clip(0, length - 1)] > 0) & inside
            total = total if grid.rows == length else to_kspace(_resized(to_image(total), grid.rows))
            kspace[number, :, :, line] = total * measured
    return kspace, mask


def centred(readout: Readout, samples: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples in forward order with the echo at `length // 2`, and which of the `length` they cover."""
    used = samples[:, readout.discard[0] : readout.length - readout.discard[1]]
    used = used[:, ::-1] if readout.is_reversed else used
    start = readout.reach()[0] + length // 2
    first, last = (min(max(edge, 0), length) for edge in (start, start + used.shape[1]))
    padded, measured = np.zeros((len(samples), length), np.complex64), np.zeros(length, bool)
    padded[:, first:last], measured[first:last] = used[:, first - start : last - start], True
    return padded, measured


def to_image(lines: np.ndarray) -> np.ndarray:
    """The centred, orthonormal transform along the last axis."""
    return _about_centre(np.fft.ifft, lines)


def to_kspace(profiles: np.ndarray) -> np.ndarray:
    """The inverse of `to_image`."""
    return _about_centre(np.fft.fft, profiles)


def _about_centre(transform: Callable[..., np.ndarray], array: np.ndarray) -> np.ndarray:
    """`np.fft.fftshift` would take longer than the transform of one readout."""
    half = array.shape[-1] // 2
    array = transform(np.concatenate([array[..., half:], array[..., :half]], -1), norm="ortho")
    return np.concatenate([array[..., -half:], array[..., :-half]], -1)


def _resized(profiles: np.ndarray, size: int) -> np.ndarray:
    """Cut or padded to `size` about the centre of the last axis."""
    length = profiles.shape[-1]
    start = length // 2 - size // 2
    if size > length:
        return np.pad(profiles, ((0, 0), (-start, size - length + start)))
    return profiles[:, start : start + size]


def _size(encoding: Encoding, axis: int, low: int, high: int) -> int:
    """The grid's length along an axis on which the frequencies from `low` to `high` were measured."""
    stated = encoding.matrix[axis]
    if not _overhang(stated, low, high):
        return stated
    is_shifted = high - low < stated
    start = 0 if axis == 0 else -encoding.middle()[axis - 1]
    if axis and start <= low and high < start + stated:  # undersampling may have skipped the outermost lines
        low, high = start, start + stated - 1
    needed = max(-2 * low, 2 * high + 1)
    wanted = round(encoding.image_matrix[axis] * (encoding.oversampling(axis) or 1))
    if is_shifted and needed <= wanted <= MOST_PADDING * needed:
        return wanted
    if stated > 1 and needed - stated <= 2 * max(1, OVERHANG * stated):
        return stated
    if is_shifted and low <= 0 <= high:
        return needed + needed % 2
    raise InputError(
        f"its {AXES[axis]}s run from {low} to {high} about the centre, far outside the "
        f"{dimensions([n for n in encoding.matrix if n > 1] or [1])} matrix that its header gives"
    )


def _overhang(size: int, low: int, high: int) -> int:
    return max(0, -low - size // 2) + max(0, high - (size - 1) // 2)
