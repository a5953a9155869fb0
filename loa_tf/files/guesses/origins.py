"""Where k-space has its zero frequency, and where its image has its centre."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.guesses.views import blurred, has_centre, middle, power, some_slices
from loa_tf.physics.fourier import AXES, ifft2c

CORNERS = ("auto", "none", "kspace", "image", "both")  # which of the two has its origin at index 0
NATURAL = 2  # samples by which the peak of a centred scan may stray, through the object's own phase
MISSED = 8  # samples from which on an echo lies outside what is taken for the centre
CALIBRATION = 12  # lines on each side of the centre that coil maps are made from
DECAY = 0.7  # the least power of the distance by which k-space's energy falls; real scans have 2 to 3
LINES, PIXELS = 24, 64  # of the blurred image that shows where the object lies
EDGES = {(-2,): "its top and bottom edges", (-1,): "its left and right edges", AXES: "the corners"}


@dataclass(frozen=True)
class Moves:
    """What brings both origins to index `n // 2`."""

    corner: tuple[int, ...] = ()  # the axes along which zero frequency is at index 0
    peak: tuple[int, int] = (0, 0)  # rows and columns by which it is off the centre after that
    split: tuple[int, ...] = ()  # the axes along which the image has its centre at index 0
    # Rows and columns that a partial scan left out; before it if < 0.
    lacking: tuple[int, int] = (
        0,
        0,
    )
    left: tuple[int, ...] = field(default=(), compare=False)  # those along which it only seems to
    may_be_cut: bool = field(default=False, compare=False)  # the `peak` may be that of a partial scan

    def padded(self, array: np.ndarray) -> np.ndarray:
        """With zeros for what is `lacking`."""
        ends = [(0, 0)] * (array.ndim - 2) + [(max(-n, 0), max(n, 0)) for n in self.lacking]
        return np.pad(array, ends) if any(self.lacking) else array

    def rolled(self, array: np.ndarray) -> np.ndarray:
        """Points of k-space, or their mask, in their new places."""
        array = self.padded(array)
        steps = [array.shape[axis] // 2 * (axis in self.corner) - self.peak[axis] for axis in AXES]
        return np.roll(array, steps, AXES) if any(steps) else array

    def apply(self, kspace: np.ndarray) -> np.ndarray:
        """A stack (S, C, H, W) that is moved: in place, unless it grows."""
        kspace = self.padded(kspace)
        if self.corner or any(self.peak):
            for part in kspace:
                part[...] = replace(self, lacking=(0, 0)).rolled(part)
        for axis in self.split:
            n = kspace.shape[axis]
            ramp = np.exp(2j * np.pi * ((np.arange(n) - n // 2) * (n // 2) % n) / n)
            kspace *= (ramp if n % 2 else ramp.real).reshape(-1, *[1] * (-1 - axis))
        return kspace

    def notes(self) -> list[str]:
        """A sentence for each move, and for one that the file forbade."""
        moved = []
        if self.corner:
            moved.append("Zero frequency was at the corner")
        if any(self.peak):
            moved.append("The peak of k-space was off by {:+d} rows and {:+d} columns".format(*self.peak))
        if self.split:
            moved.append(f"The image was split over {EDGES[self.split]}")
        notes = [
            (f"{what}, and was moved to the centre ({option('corner', 'none')} leaves it).") for what in moved
        ]
        if any(self.lacking):
            rows, columns = map(abs, self.lacking)
            notes.append(
                f"It is a partial Fourier scan or a partial echo, and was padded by {rows} rows and "
                f"{columns} columns to centre its peak ({option('corner', 'none')} leaves it)."
            )
        if self.left:
            cure = f" ({option('corner', 'image')} moves it)" * (self.left == AXES)
            notes.append(f"The image is brightest at {EDGES[self.left]}, and stays as the file states{cure}.")
        return notes


def find_moves(
    kspace: np.ndarray,
    corner: str,
    others: Sequence[np.ndarray] = (),
    is_stated: bool = False,
    may_pad: bool = False,
) -> Moves:
    """The moves that `corner`, one of `CORNERS`, asks for. With "auto" the stack (S, C, H, W) tells.

    `others` are further frames of it, which may have measured other lines. If the file `is_stated`, its
    image stays where it is, and its k-space too unless the stated centre misses the echo altogether. An
    array that `may_pad` may be a partial scan that was stored without its missing lines.
    """
    if corner not in CORNERS:
        raise InputError(f"{option('corner')} must be one of {', '.join(CORNERS)}, not {corner!r}")
    if corner != "auto":
        return Moves(AXES * (corner in ("kspace", "both")), (0, 0), AXES * (corner in ("image", "both")))
    samples = [some_slices(frame) for frame in (kspace, *others)]
    energies = np.stack([power(sample) for sample in samples])
    earliest = np.take_along_axis(energies, (energies > 0).argmax(axis=0)[None], 0)[0]  # echoes may drift
    offsets = _peak_offset(earliest) if may_pad else (0, 0)
    rows, columns = _lacking(earliest, offsets[0]), _lacking(earliest.T, offsets[1])
    cut = Moves(lacking=(rows or 0, columns or 0), may_be_cut=None in (rows, columns))
    axes = _corner_axes(cut.padded(energies.sum(axis=0)))
    peak = _peak_offset(replace(cut, corner=axes).rolled(earliest))
    moves = replace(cut, corner=axes, peak=(0, 0) if is_stated and max(map(abs, peak)) < MISSED else peak)
    strongest = samples[int(energies.sum(axis=(1, 2)).argmax())]
    split = _split_axes(moves.rolled(strongest[:, :: -(-strongest.shape[1] // 8)]))
    return replace(moves, left=split) if is_stated and not axes else replace(moves, split=split)


def _lacking(energy: np.ndarray, offset: int) -> int | None:
    """The rows that centre a peak which is `offset` from the middle: 0 if k-space was rolled, and not cut.

    Rolled k-space goes on beyond its edge, so the rows there are as strong as their mirror images. Cut
    k-space has far rows there, which are weaker by some power of their distance. None if noise hides that.
    """
    n, peak = len(energy), len(energy) // 2 + offset
    band = energy.take(np.arange(-24, 25) + energy[peak].argmax(), 1, mode="wrap")[:: 1 if offset > 0 else -1]
    far, rows = peak if offset > 0 else n - 1 - peak, np.flatnonzero(band.any(axis=1))
    if abs(offset) <= max(NATURAL, n / 20) or far > n - 3 or max(rows[0], n - 1 - rows[-1]) >= n / 8:
        return 0
    levels = np.interp(np.arange(n), rows, np.log(band.sum(axis=1)[rows] / (band[rows] > 0).sum(axis=1)))
    edge = np.arange(abs(offset))
    distances, mirrored = np.log((far - edge) / (n - far + edge)), levels[2 * far - n - edge]
    weaker = mirrored - levels[edge]
    error = 2 * np.median(np.abs(np.diff(levels[rows]))) / np.sqrt(1 + np.sum(rows < abs(offset)))
    if distances @ weaker < DECAY * distances @ distances or weaker.mean() < error:
        falls = mirrored[: len(edge) // 2].mean() - mirrored[len(edge) // 2 :].mean() > error
        return 0 if falls or abs(offset) < n / 7 else None
    size = 2 * max(peak, n - peak)
    usual = 32 * round(size / 32)  # the object's phase moves the peak a little
    size = usual if abs(usual - size) <= 2 * NATURAL < usual - n else size
    return size - n if offset > 0 else n - size


def _corner_axes(energy: np.ndarray) -> tuple[int, ...]:
    """The axes to shift, if that brings far more energy to the centre."""
    gains = {axes: middle(np.fft.fftshift(energy, axes), 8).sum() for axes in (AXES, (-2,), (-1,))}
    best = max(gains, key=lambda axes: gains[axes])
    return best if gains[best] > max(10 * middle(energy, 8).sum(), energy.sum() / 4) else ()


def _peak_offset(energy: np.ndarray) -> tuple[int, int]:
    """How far the echo lies from the centre. An echo raises its whole neighbourhood, and a spike does not."""
    centre = np.array(energy.shape) // 2
    peak = np.array(np.unravel_index(energy.argmax(), energy.shape))
    if abs(peak - centre).max() <= NATURAL or not energy.any():
        return 0, 0

    def level(point: np.ndarray) -> float:
        rows, columns = ((point[axis] + np.arange(-2, 3)) % energy.shape[axis] for axis in AXES)
        near = energy[np.ix_(rows, columns)]
        return float(np.median(near[near > 0])) if np.count_nonzero(near) >= 5 else 0.0

    if level(peak) <= max(2 * level(centre), 10 * np.median(energy[energy > 0])):
        return 0, 0
    lines = energy[:, peak[1]] > 0, energy[peak[0]] > 0
    rows, columns = (_worth_moving(lines[axis], int(peak[axis])) for axis in AXES)
    return rows, columns


def _worth_moving(measured: np.ndarray, peak: int) -> int:
    """The peak's offset along one axis, or 0 if the fully measured block is better centred as it is."""
    centre = len(measured) // 2

    def reach(point: int) -> int:
        steps = np.arange(CALIBRATION)
        full = measured.take(point + steps, mode="wrap") & measured.take(point - steps - 1, mode="wrap")
        return int(full.cumprod().sum())

    stays = abs(peak - centre) < min(2, reach(centre)) or reach(centre) > max(
        reach(peak), abs(peak - centre) + 2
    )
    return 0 if stays else peak - centre


def _split_axes(kspace: np.ndarray) -> tuple[int, ...]:
    """The axes along which the object lies on both edges, and next to nothing lies between them."""

    def is_split(profile: np.ndarray, inset: int, share: float) -> bool:
        edges = profile[[0, inset, -1 - inset, -1]].min()
        return edges > max(8 * profile[len(profile) // 2], share * profile.mean())

    sharp, soft = power(ifft2c(kspace)), power(blurred(kspace, LINES, (PIXELS, PIXELS)))
    if all(is_split(sharp.mean(axis), 0, 1) for axis in AXES):
        return AXES
    answers = {
        axis: is_split(soft.mean(across), PIXELS // 16, 0.5)
        or is_split(sharp.mean(across), sharp.shape[axis] // 16, 0.5)
        for axis, across in zip(AXES, AXES[::-1], strict=True)
        if has_centre(np.asarray(kspace.any(axis=(0, 1, across))))
    }
    # Without its central lines an axis is folded, and tells nothing. The other answers for it.
    return tuple(axis for axis in AXES if answers.get(axis, any(answers.values())))
