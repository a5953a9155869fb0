"""Checks that k-space, its mask and its maps belong together."""

import warnings
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.arrays.conventions import as_numbers, as_single
from loa_tf.files.guesses.agreement import reconciled
from loa_tf.files.guesses.gaps import above, residue_level
from loa_tf.files.guesses.patterns import as_mask, centred
from loa_tf.files.masks import load_mask
from loa_tf.physics.scan import Scan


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
    """Maps (C, H, W), (slices or 1, C, H, W) or (slices or 1, sets, C, H, W), as a view with every slice."""
    maps, shape = np.asarray(maps), scan.coil_shape
    leading = [(), *((slices, *sets) for slices in (1, shape[0]) for sets in ((), (1,), (2,)))]
    if maps.shape[-3:] != shape[1:] or maps.shape[:-3] not in leading:
        hint = "; give one slice of several coils as (1, coils, H, W)" * (shape[1] == 1)
        raise InputError(f"the coil maps have shape {maps.shape}, but k-space has {shape}{hint}")
    if not maps.any():
        raise InputError("the coil maps are all zeros")
    whole = shape if maps.ndim < 5 else (shape[0], *maps.shape[1:])
    maps = _finite(maps.reshape(-1, *shape[1:]), "the coil maps").reshape(maps.shape)
    return scan.stacked(np.broadcast_to(maps, whole))


def checked_masks(
    mask: np.ndarray | str, shape: tuple[int, ...], seed: int = 0, guess: bool = True
) -> np.ndarray:
    """A spec, a file, one mask or one for each slice, as centred booleans of `shape`, (slices, H, W)."""
    if isinstance(mask, str | Path):
        return np.broadcast_to(load_mask(mask, shape[1:], seed, guess), shape)
    mask = np.asarray(mask)
    planes = [as_mask(plane, shape[1:]) for plane in (mask if mask.shape == shape else [mask])]
    return np.broadcast_to(centred(np.stack(planes), guess), shape)


def measured_points(scan: Scan, mask: np.ndarray | str | None = None, guess: bool = True) -> np.ndarray:
    """The points (slices, H, W) to reconstruct from: `mask`, else the scan's own, else all but the zeros.

    A mask with fewer points undersamples the scan. One with more cannot add what was never measured.
    """
    shape = (len(scan.kspace), *scan.kspace.shape[2:])
    return settle(scan, None if mask is None else checked_masks(mask, shape, guess=guess), guess)


def settle(scan: Scan, mask: np.ndarray | None, guess: bool) -> np.ndarray:
    """`measured_points`, for a mask that is centred booleans already."""
    if scan.trajectory is not None:
        raise InputError("it is sampled along a trajectory, and only a Cartesian scan serves here")
    present = above(scan.kspace, 0)
    empty = ~present.any(axis=(1, 2))
    own = None if scan.mask is None else np.broadcast_to(np.asarray(scan.mask, bool), present.shape)
    masks = own if mask is None else np.broadcast_to(mask, present.shape)
    if masks is None:
        if guess and not scan.geometry.format:  # a file's rounding errors were dealt with in reading it
            present = _without_residue(scan.kspace, present)
        present[empty] = present.any(axis=0) | empty.all()
        return present
    if empty.all():
        return masks
    stated = own if mask is not None and own is not None and not (present & ~own).any() else None
    points = np.array(masks)
    points[~empty] = reconciled(masks[~empty], scan.kspace, present[~empty], stated is not None, guess)
    return points if stated is None else points & stated


def _without_residue(kspace: np.ndarray, present: np.ndarray) -> np.ndarray:
    if not (level := residue_level(kspace)):
        return present
    measured = above(kspace, level)
    warnings.warn(
        f"{1 - measured.mean():.0%} of k-space holds only zeros or rounding errors, and counts as not "
        "measured; give a mask to decide yourself.",
        stacklevel=4,
    )
    return measured


def _finite(array: np.ndarray, what: str) -> np.ndarray:
    try:
        return as_single(as_numbers(array, pairs=False)).astype(np.complex64, copy=False)
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
