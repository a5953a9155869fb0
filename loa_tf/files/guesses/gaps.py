"""Which points of k-space were never measured."""

import numpy as np

from loa_tf.files.guesses.views import power, some_slices

DECADES = (-20, -5)  # below the peak, the range in which to look for the level that parts the two
FEWEST = 0.02  # of the points: integer samples are zero by chance about half as often


def residue_level(kspace: np.ndarray) -> float:
    """The level up to which the samples of (S, C, H, W) are rounding errors in gaps; 0 if there are none.

    Gaps hold such errors once k-space has been to the image and back. They lie far below the noise, with a
    nearly empty decade between. A noiseless signal that fades away leaves no decade empty.
    """
    sample = some_slices(kspace)
    levels = np.sqrt([power(part[None]) for part in sample])
    peak = levels.max()
    levels = levels[levels.max((1, 2)) >= peak * 10.0 ** DECADES[1]]  # a faint slice is no gap
    if not (levels[levels > 0] < peak * 10.0 ** DECADES[1]).any():
        return 0.0
    edges = peak * np.logspace(*DECADES, 4 * (DECADES[1] - DECADES[0]) + 1)
    ordered = np.sort(levels[levels > 0])
    below = np.searchsorted(ordered, edges)
    faint, between = below[:-4], below[4:] - below[:-4]
    strong = len(ordered) - below[4:]
    parted = (faint >= FEWEST * levels.size) & (between <= 0.002 * np.minimum(faint, strong))
    if not parted.any():
        return 0.0
    level = edges[2 + np.flatnonzero(parted & (between == between[parted].min()))[-1]]
    gaps = (levels > 0) & (levels <= level) & ~padding(levels > level)
    return float(level) if gaps.mean() >= FEWEST else 0.0


def above(kspace: np.ndarray, level: float) -> np.ndarray:
    """The points (S, H, W) at which the coils together are stronger than `level`."""
    return np.stack([power(part[None]) > level**2 if level else part.any(axis=0) for part in kspace])


def is_quantised(kspace: np.ndarray) -> bool:
    """Whether the samples are whole multiples of one step, as a scanner's integers are: few values recur."""
    values = np.abs(some_slices(kspace).real)
    weak = np.sort(values[values > 0])[: max(1, np.count_nonzero(values) // 2)]
    return bool(np.count_nonzero(np.diff(weak) > 1e-5 * weak[1:]) < len(weak) / 10)


def padding(present: np.ndarray) -> np.ndarray:
    """The empty margins (H, W) around the points (S, H, W), where they are alike on both sides.

    They were added to make the pixels finer. A margin on one side is a partial Fourier scan's.
    """
    margins = []
    for across in (2, 1):
        lines = np.asarray(present.any(axis=(0, across)))
        before, after = lines.argmax(), lines[::-1].argmax()
        index, step = np.arange(len(lines)), np.diff(np.flatnonzero(lines)).max(initial=1)
        margins.append(((index < before) | (index[::-1] < after)) & (abs(before - after) <= step + 1))
    return margins[0][:, None] | margins[1]
