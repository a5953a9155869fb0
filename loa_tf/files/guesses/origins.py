"""Where k-space has its zero frequency, and where its image has its centre."""

from dataclasses import dataclass

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.guesses.views import blurred, middle, power, some_slices
from loa_tf.physics.fourier import AXES, ifft2c

CORNERS = ("auto", "none", "kspace", "image", "both")  # which of the two has its origin at index 0
NATURAL = 2  # samples by which the peak of a centred scan may stray, through the object's own phase
CALIBRATION = 12  # lines on each side of the centre that coil maps are made from
LINES, PIXELS = 24, 64  # of the blurred image that shows where the object lies


@dataclass(frozen=True)
class Moves:
    """What brings both origins to index `n // 2`."""

    corner: tuple[int, ...] = ()  # the axes along which zero frequency is at index 0
    peak: tuple[int, int] = (0, 0)  # rows and columns by which it is off the centre after that
    split: tuple[int, ...] = ()  # the axes along which the image has its centre at index 0

    def rolled(self, array: np.ndarray) -> np.ndarray:
        """Points of k-space, or their mask, in their new places."""
        steps = [array.shape[axis] // 2 * (axis in self.corner) - self.peak[axis] for axis in AXES]
        return np.roll(array, steps, AXES) if any(steps) else array

    def apply(self, kspace: np.ndarray) -> None:
        """Move a stack (S, C, H, W) in place."""
        if self.corner or any(self.peak):
            for part in kspace:
                part[...] = self.rolled(part)
        for axis in self.split:
            n = kspace.shape[axis]
            ramp = np.exp(2j * np.pi * ((np.arange(n) - n // 2) * (n // 2) % n) / n)
            kspace *= (ramp if n % 2 else ramp.real).reshape(-1, *[1] * (-1 - axis))

    def notes(self) -> list[str]:
        """A sentence for each move."""
        moved = []
        if self.corner:
            moved.append("Zero frequency was at the corner")
        if any(self.peak):
            moved.append("The peak of k-space was off by {:+d} rows and {:+d} columns".format(*self.peak))
        if self.split:
            edges: dict[tuple[int, ...], str] = {
                (-2,): "its top and bottom edges",
                (-1,): "its left and right edges",
            }
            moved.append(f"The image was split over {edges.get(self.split, 'the corners')}")
        return [f"{what}, and was moved to the centre (--corner none leaves it)." for what in moved]


def find_moves(kspace: np.ndarray, corner: str) -> Moves:
    """The moves that `corner`, one of `CORNERS`, asks for. With "auto" the stack (S, C, H, W) tells."""
    if corner not in CORNERS:
        raise InputError(f"--corner must be one of {', '.join(CORNERS)}, not {corner!r}")
    if corner != "auto":
        return Moves(AXES * (corner in ("kspace", "both")), (0, 0), AXES * (corner in ("image", "both")))
    sample = some_slices(kspace)
    energy = power(sample)
    axes = _corner_axes(energy)
    peak = _peak_offset(Moves(axes).rolled(energy))
    return Moves(axes, peak, _split_axes(Moves(axes, peak).rolled(sample[:, :: -(-sample.shape[1] // 8)])))


def _corner_axes(energy: np.ndarray) -> tuple[int, ...]:
    """The axes to shift, if that brings far more energy to the centre."""
    gains = {axes: middle(np.fft.fftshift(energy, axes), 8).sum() for axes in (AXES, (-2,), (-1,))}
    best = max(gains, key=lambda axes: gains[axes])
    return best if gains[best] > max(10 * middle(energy, 8).sum(), energy.sum() / 4) else ()


def _peak_offset(energy: np.ndarray) -> tuple[int, int]:
    """How far the echo lies from the centre. An echo raises its whole neighbourhood, and a spike does not."""
    centre = np.array(energy.shape) // 2
    peak = np.array(np.unravel_index(energy.argmax(), energy.shape))
    if abs(peak - centre).max() <= NATURAL:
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
    return tuple(
        axis
        for axis, across in zip(AXES, AXES[::-1], strict=True)
        if is_split(soft.mean(across), PIXELS // 16, 0.5)
        or is_split(sharp.mean(across), sharp.shape[axis] // 16, 0.5)
    )
