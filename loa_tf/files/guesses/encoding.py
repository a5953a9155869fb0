"""Along which axes an array is k-space, and if along three, which of them is the readout."""

import numpy as np

from loa_tf.files.guesses.gaps import residue_level
from loa_tf.files.guesses.kinds import looks_like_coils

FEWEST = 8  # points along an axis, to tell anything of it
MANY = 32  # from this length on, a spectrum shows its tail
REACH = 2  # the lines this near to the peak are those that are looked at
FAINT = 0.05  # of the peak's power: two thirds of a spectrum lie below it
AGAIN = 0.3  # of the peak: a sample this strong is the peak of another frame
COMPLETE = 0.9  # of the readouts' samples; a scanner's integers are zero by chance


def spectral_axes(array: np.ndarray, peak: tuple[int, ...]) -> list[int]:
    """The axes along which the array dies away from its `peak`. Along slices, coils or frames it does not."""
    return [
        axis for axis, n in enumerate(array.shape) if n >= FEWEST and _is_spectrum(_lines(array, peak, axis))
    ]


def is_3d(array: np.ndarray, peak: tuple[int, ...], axes: list[int]) -> bool:
    """Whether its `spectral_axes` are three, of which none is frames or coils after all."""
    if len(axes) != 3 or _takes_turns(block := block_through(array, peak, axes), [peak[n] for n in axes]):
        return False
    planes = np.moveaxis(block, int(np.argmin(block.shape)), 0)
    return not (len(planes) <= MANY and looks_like_coils(planes))


def readout_axis(block: np.ndarray) -> int | None:
    """The one of three axes along which the measured lines have no gaps, and are longest."""
    present = np.abs(block) > residue_level(block[:, None])
    spans = [whole_span(np.moveaxis(present, n, 0)) for n in range(3)]
    return int(np.argmax(spans)) if max(spans) >= 0.5 else None


def whole_span(present: np.ndarray) -> float:
    """The share of the first axis that the measured lines span, or 0 if they have gaps along it."""
    measured = np.flatnonzero(present.any(axis=(1, 2)))
    span = int(np.ptp(measured)) + 1 if len(measured) else 0
    return span / len(present) if present.sum() >= COMPLETE * span * present.any(axis=0).sum() else 0.0


def _takes_turns(block: np.ndarray, peak: list[int]) -> bool:
    """Whether planes along some axis measure the central line by turns, as interleaved frames do.

    The peak then comes back as strong, and a spectrum's never does.
    """
    for axis in range(3):
        line = np.abs(block[tuple(slice(None) if n == axis else at for n, at in enumerate(peak))])
        strong = np.flatnonzero(line > AGAIN * line.max())
        if len(strong) > 1 and np.ptp(strong) >= len(line) / 2 and np.mean(line > 0) <= 0.5:
            return True
    return False


def peak_of(array: np.ndarray) -> tuple[int, ...]:
    """Where the array is largest. It is taken in parts, in the order of its memory, as it may be huge."""
    outer = int(np.argmax([abs(step) * (n > 1) for step, n in zip(array.strides, array.shape, strict=True)]))
    parts = np.moveaxis(array, outer, 0)
    index = int(np.argmax([np.abs(part).max() for part in parts]))
    inner = [int(n) for n in np.unravel_index(np.abs(parts[index]).argmax(), parts.shape[1:])]
    return (*inner[:outer], index, *inner[outer:])


def block_through(array: np.ndarray, peak: tuple[int, ...], axes: list[int]) -> np.ndarray:
    """The part of the array that spans these axes, in their own order, and holds the peak."""
    return array[tuple(slice(None) if axis in axes else at for axis, at in enumerate(peak))]


def _lines(array: np.ndarray, peak: tuple[int, ...], axis: int) -> np.ndarray:
    """The lines (n, count) along `axis` that pass near the peak."""
    near = [
        slice(None) if n == axis else slice(max(0, at - REACH), at + REACH + 1) for n, at in enumerate(peak)
    ]
    return np.moveaxis(array[tuple(near)], axis, 0).reshape(array.shape[axis], -1).astype(complex)


def _is_spectrum(lines: np.ndarray) -> bool:
    n = len(lines)
    power, profile = (np.square(np.abs(a)).sum(axis=1) for a in (lines, np.fft.ifft(lines, axis=0)))
    if not 0 < power.max() < np.inf or np.mean(power < FAINT * power.max()) < 2 / 3:
        return False
    if _width(profile) < 2.5 * _width(power):  # as for a few slices of a small object
        return False
    if n < MANY:
        return bool(power.argmax() == n // 2)
    distance = abs((np.arange(n) - power.argmax() + n // 2) % n - n // 2)
    near, far = (
        power[(distance > low) & (distance <= high) & (power > 0)]
        for low, high in ((n / 16, n / 4), (n / 4, n))
    )
    return near.size > 0 and (far.size == 0 or bool(near.mean() > 2 * far.mean()))


def _width(power: np.ndarray) -> float:
    """Over how many points the power is spread."""
    return float(1 / np.square(power / power.sum()).sum())
