"""A margin of air at both ends of the readout, for the calibration.

The body often goes on beyond the field there. A Fourier series makes neighbours of the two ends, which the
coils see quite differently, and maps from the centre of k-space would blur one into the other. Along a
readout every sample is known, so the field can be lengthened exactly.
"""

from collections.abc import Sequence

import numpy as np

from loa_tf.physics.coils.centre import SIDE, Centre
from loa_tf.physics.fourier import ifft2c


def readout_axis(mask: np.ndarray) -> int | None:
    """The axis along which `mask` consists of unbroken lines, if there is one. Of two, it is the fuller."""
    used = mask.any(axis=1), mask.any(axis=0)
    if mask.sum() < 0.95 * used[0].sum() * used[1].sum():  # a few samples are zero by chance
        return None
    unbroken = (axis for axis in (0, 1) if np.ptp(np.flatnonzero(used[axis])) < used[axis].sum())
    return max(unbroken, key=lambda axis: used[axis].mean(), default=None)


def margins(masks: Sequence[np.ndarray], share: float) -> tuple[int, int]:
    """The pixels to add at each end of each axis: none, unless all masks have long lines along it."""

    def has_lines(mask: np.ndarray, axis: int) -> bool:
        line = np.asarray(mask.any(1 - axis))
        is_long = len(line) >= SIDE and line.mean() > 0.5 and line[len(line) // 2 - SIDE // 2 :][:SIDE].all()
        return bool(is_long) and readout_axis(mask) == axis

    rows, columns = (
        round(share * n) * all(has_lines(mask, axis) for mask in masks)
        for axis, n in enumerate(masks[0].shape)
    )
    return rows, columns


def centre_with_margins(kspace: np.ndarray, mask: np.ndarray, rows: int, columns: int) -> Centre:
    """That of k-space (C, H, W), in a field that has these `margins`."""
    if columns:
        turned = centre_with_margins(kspace.swapaxes(1, 2), mask.T, columns, 0)
        return turned._replace(points=turned.points[:, ::-1])
    length, field = len(mask), len(mask) + 2 * rows
    cycles = np.outer(np.arange(SIDE) - SIDE // 2, np.arange(length) - length // 2) / field
    resampling = ifft2c(np.exp(-2j * np.pi * cycles)[:, None])[:, 0] / field**0.5
    near = np.abs(np.arange(mask.shape[1]) - mask.shape[1] // 2 + 0.5) < SIDE / 2
    lines = (kspace[..., near] * mask[:, near]).astype(complex)
    return Centre.of_grid(resampling @ lines, np.asarray(mask[:, near].any(0)))
