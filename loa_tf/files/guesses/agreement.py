"""What to reconstruct from when a mask and the zeros of its k-space disagree."""

import warnings

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.guesses.gaps import is_quantised, padding

STRAY = 0.1  # the share of points on which the two may disagree without remark
NEARLY_FULL = 0.25  # a scan with no more gaps than this share of its points was not undersampled on purpose


def reconciled(
    masks: np.ndarray, kspace: np.ndarray, present: np.ndarray, is_stated: bool, guess: bool
) -> np.ndarray:
    """The points of `masks` (S, H, W) that hold a measurement, or why the two do not belong together.

    `present` marks the points of `kspace` that are not zero. `is_stated` says that its file lists what was
    measured, so that another pattern can only be meant to undersample that.
    """
    if not (masks & ~present).any():
        return masks
    margins, gaps = padding(present), _gaps(present)
    shared = (masks & present).sum()
    if shared and (masks & gaps).sum() <= STRAY * shared:
        lines = present.any(axis=2, keepdims=True) & present.any(axis=1, keepdims=True)
        by_chance = kspace.shape[1] == 1 and is_quantised(kspace)  # one coil's integers are often zero
        return masks & (margins | (lines if by_chance else present))
    if shared == present.sum():
        return present
    for candidate, change in ((masks, "moved"), (~masks, "inverted")) if guess else ():
        overlap = _overlap(candidate, present)
        if overlap > shared and overlap >= (1 - STRAY) * max(present.sum(), (candidate & ~margins).sum()):
            _warn(f"fits the k-space only when {change}; the points that are not zero are used instead.")
            return present
    if shared >= (1 - STRAY) * present.sum():
        return masks & present
    if shared and (is_stated or gaps.sum() <= NEARLY_FULL * present.sum()):
        _warn(f"is not the pattern that was measured; only the {shared / masks.size:.0%} in both is used.")
        return masks & present
    fits = masks.shape[1] == masks.shape[2] and not (masks.swapaxes(1, 2) & gaps).any()
    raise InputError(
        f"the mask{' seems to be transposed: it' * fits} does not match where the k-space was measured; "
        f"leave out {option('mask')} to use the points that are not zero"
    )


def _gaps(present: np.ndarray) -> np.ndarray:
    """The points that are missing between the first and the last line that was measured."""
    rows, columns = (np.flatnonzero(present.any(axis=(0, axis))) for axis in (2, 1))
    spanned = np.zeros_like(present)
    spanned[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = True
    return spanned & ~present


def _overlap(masks: np.ndarray, present: np.ndarray) -> float:
    """The most points that the two share, under any one circular shift."""
    spectrum = sum(np.fft.fft2(a) * np.fft.fft2(b).conj() for a, b in zip(masks, present, strict=True))
    return float(np.fft.ifft2(spectrum).real.max().round())


def _warn(text: str) -> None:
    warnings.warn(f"the mask {text}", stacklevel=3)
