"""Stacks of stars or of spirals: the same readouts in every partition, so a transform gives 2-D slices."""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import check_size

SAME = 1e-3  # of a trajectory's reach: coordinates that differ by less are one


def partitions(kspace: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort (S, C, R, N) by the third of its `points` (S, R, N, 3), into (D, C, R', N), points and kz (D,)."""
    points = points.reshape(-1, *points.shape[2:])
    heights, same = points[:, 0, 2], SAME * np.abs(points[..., 2]).max()
    if np.ptp(points[..., 2], axis=1).max() > same:
        raise InputError(
            "its trajectory is truly 3-D, as its third coordinate changes along a readout; only 2-D "
            "trajectories and stacks of them are read"
        )
    levels = np.unique(heights)
    levels = levels[np.diff(levels, prepend=-np.inf) > same]
    numbers = np.searchsorted(levels, heights, "right") - 1
    if np.ptp(np.bincount(numbers)):
        raise InputError("its partitions have different numbers of readouts, so it makes no 2-D slices")
    order = np.argsort(numbers, kind="stable").reshape(len(levels), -1)
    slices, readouts = np.divmod(order, kspace.shape[2])
    return kspace[slices, :, readouts].swapaxes(1, 2), points[order], levels / np.diff(levels).min()


def planes(
    kspace: np.ndarray, points: np.ndarray, kz: np.ndarray, depth: int | None
) -> tuple[np.ndarray, list[str]]:
    """The slices (depth, C, R, N) of partitions at the frequencies `kz`. All must have the same `points`."""
    if np.abs(points[..., :2] - points[0, ..., :2]).max() > SAME * np.abs(points[..., :2]).max():
        raise InputError("its trajectory changes from partition to partition, so it makes no 2-D slices")
    if np.abs(np.diff(kz) - 1).max(initial=0) > 0.01:
        raise InputError(
            "partitions are missing between those measured; a stack is read only if it is complete"
        )
    if not kz[0] < 0 <= kz[-1]:  # counted from the first, and not from zero frequency
        kz = kz - kz[len(kz) // 2]
    is_partial = abs(kz[0] + kz[-1]) > 2.5
    depth = depth or (2 * round(np.abs(kz).max()) if is_partial else len(kz))
    if depth < len(kz):
        raise InputError(f"it has {len(kz)} partitions, and the image's shape has only {depth} slices")
    check_size((depth, *kspace.shape[1:]), sides=False)
    waves = np.exp(2j * np.pi * np.outer(np.arange(depth) - depth // 2, kz) / depth) / depth**0.5
    note = f"It is a stack of {len(kz)} partitions, which were transformed into {depth} slices"
    filled = ", with zeros for those not measured" * (depth > len(kz))
    return np.tensordot(waves.astype(np.complex64), kspace, 1), [f"{note}{filled}."]
