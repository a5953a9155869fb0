"""Checks that k-space, its mask and its maps belong together."""

from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats import Scan
from loa_tf.data.formats.conventions import as_mask, as_numbers, as_single
from loa_tf.data.masks import load_mask

STRAY = 0.1  # the share of points on which a mask and its k-space may disagree


def checked_scan(kspace: np.ndarray | Scan) -> Scan:
    """An array (H, W), (slices, H, W) or (slices, coils, H, W) as a scan."""
    if isinstance(kspace, Scan):
        return kspace
    array = np.asarray(kspace)
    if not 2 <= array.ndim <= 4 or array.size == 0:
        raise InputError(
            f"k-space must be (H, W), (slices, H, W) or (slices, coils, H, W), not {array.shape}"
        )
    array = array if array.ndim == 4 else array.reshape(-1, 1, *array.shape[-2:])
    return Scan(_finite(array, "k-space"))


def checked_maps(maps: np.ndarray, scan: Scan) -> np.ndarray:
    """Maps (C, H, W), or one such for each slice, as a view in the shape of the k-space."""
    maps, shape = np.asarray(maps), scan.kspace.shape
    if maps.shape not in (shape, shape[1:], (1, *shape[1:])):
        hint = "; give one slice of several coils as (1, coils, H, W)" * (shape[1] == 1)
        raise InputError(f"the coil maps have shape {maps.shape}, but k-space has {shape}{hint}")
    if not maps.any():
        raise InputError("the coil maps are all zeros")
    return np.broadcast_to(_finite(maps.reshape(-1, *shape[1:]), "the coil maps"), shape)


def checked_masks(mask: np.ndarray | str, shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """A spec, a file, one mask or one for each slice, as centred booleans of `shape`, (slices, H, W)."""
    mask = load_mask(mask, shape[1:], seed) if isinstance(mask, str | Path) else np.asarray(mask)
    if mask.shape == shape:
        return np.stack([as_mask(plane, shape[1:]) for plane in mask])
    return np.broadcast_to(as_mask(mask, shape[1:]), shape)


def measured_points(scan: Scan, mask: np.ndarray | str | None = None) -> np.ndarray:
    """The points (slices, H, W) to reconstruct from: `mask`, else the scan's own, else all but the zeros.

    A mask with fewer points undersamples the scan. One with more cannot add what was never measured.
    """
    present = np.stack([part.any(axis=0) for part in scan.kspace])
    empty = ~present.any(axis=(1, 2))
    mask = scan.mask if mask is None else mask
    if mask is None:
        present[empty] = present.any(axis=0) | empty.all()
        return present
    masks = checked_masks(mask, present.shape)
    if empty.all():
        return masks
    rows, columns = (np.flatnonzero(present.any(axis=(0, axis))) for axis in (2, 1))
    gaps = np.zeros_like(present)
    gaps[~empty, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] = True  # zero padding is no gap
    gaps &= ~present
    for candidate in (masks, np.fft.fftshift(masks, (1, 2))):
        if (candidate & gaps).sum() <= STRAY * (candidate & present).sum():
            if (candidate & present).any():
                return candidate
        elif (present & ~candidate).sum() <= STRAY * present.sum():
            return candidate & ~gaps
    fits = masks.shape[1] == masks.shape[2] and not (masks.swapaxes(1, 2) & gaps).any()
    raise InputError(
        f"the mask{' seems to be transposed: it' * fits} does not match where the k-space was measured; "
        "leave out --mask to use the points that are not zero"
    )


def _finite(array: np.ndarray, what: str) -> np.ndarray:
    try:
        return as_single(as_numbers(array, pairs=False)).astype(np.complex64, copy=False)
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
