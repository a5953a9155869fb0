"""A series as a list of scans, one for each frame: from arrays, or cut from one stream of readouts."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.masks import load_masks
from loa_tf.files.sampling import checked_scan, measured_points, settle
from loa_tf.files.trajectories import NO_MASK, scan_along
from loa_tf.physics.scan import Scan


def is_series(kspace: Any) -> bool:
    """Whether this is a list of scans, or an array with an axis before its slices and coils."""
    if isinstance(kspace, list | tuple) and any(isinstance(part, Scan) for part in kspace):
        return True
    return np.ndim(kspace) == 5


def checked_volume(
    kspace: Any,
    mask: np.ndarray | str | None,
    trajectory: np.ndarray | str | Path | None,
    shape: Sequence[int] | None,
) -> Scan:
    """One scan, with the points to reconstruct from as its mask."""
    scan = (
        checked_scan(kspace)
        if trajectory is None and shape is None
        else scan_along(kspace, trajectory, shape)
    )
    if scan.trajectory is None:
        return replace(scan, mask=measured_points(scan, mask))
    if mask is not None:
        raise InputError(NO_MASK)
    slices, _, *samples = scan.kspace.shape
    if scan.shape is None or scan.trajectory.shape not in [(*samples, 2), (slices, *samples, 2)]:
        raise InputError(
            f"the scan's trajectory is {scan.trajectory.shape} and its shape {scan.shape}, which do not fit "
            f"k-space of {scan.kspace.shape}"
        )
    return scan


def checked_frames(
    kspace: Any,
    mask: np.ndarray | str | None = None,
    trajectory: np.ndarray | str | Path | None = None,
    shape: Sequence[int] | None = None,
) -> list[Scan]:
    """Scans of one size, each with the points to reconstruct from as its mask.

    `mask` and `trajectory` are given once, or for each frame.
    """
    if not len(kspace):
        raise InputError("the series has no frames")
    if trajectory is None and shape is None:
        frames = [checked_scan(frame) for frame in kspace]
    else:
        frames = _along(kspace, trajectory, shape)
    if len({(frame.coil_shape, frame.trajectory is None) for frame in frames}) > 1:
        raise InputError("the frames of a series must have the same slices, coils and size")
    if frames[0].trajectory is not None:
        return [checked_volume(frame, mask, None, None) for frame in frames]
    masks = None if mask is None else load_masks(mask, frames[0].kspace.shape[2:], len(frames))
    return [
        replace(frame, mask=settle(frame, None if masks is None else masks[n % len(masks)], True))
        for n, frame in enumerate(frames)
    ]


def cut(scan: Scan, spokes: int) -> list[Scan]:
    """Frames of so many readouts each, in the order in which they were stored."""
    if scan.trajectory is None:
        raise InputError(
            f"{option('spokes')} cuts a radial or spiral scan into frames, and this one is Cartesian"
        )
    readouts, timing = scan.kspace.shape[2], scan.geometry.timing
    count, left = divmod(readouts, spokes)
    if not count:
        raise InputError(f"{option('spokes', spokes)} is more than its {readouts} readouts")
    note = f"Cut {readouts} readouts into {count} frame{'s' * (count > 1)} of {spokes}"
    note += f", and left out the last {left}." if left else "."
    # Other slices or partitions may have been measured in between, which the header's TR leaves out.
    step = timing.repetition_time if len(scan.kspace) == 1 else None
    times = None if scan.times is None else np.broadcast_to(scan.times, scan.kspace[:, 0].shape)

    def frame(first: int) -> Scan:
        assert scan.trajectory is not None
        when = replace(
            timing, frame_time=step and step * first, varies=("repetition",), position=(first // spokes,)
        )
        return replace(
            scan,
            kspace=scan.kspace[:, :, first : first + spokes],
            trajectory=scan.trajectory[..., first : first + spokes, :, :],
            times=None if times is None else times[:, first : first + spokes],
            geometry=replace(scan.geometry, timing=when),
            notes=(*scan.notes, note),
        )

    return [frame(n * spokes) for n in range(count)]


def _along(kspace: Any, trajectory: Any, shape: Sequence[int] | None) -> list[Scan]:
    """The frames' points are read as one stream, so that they all get the same units and image."""
    if not isinstance(kspace, np.ndarray) or np.shape(trajectory)[:-1] != (len(kspace), *kspace.shape[-2:]):
        return [scan_along(frame, trajectory, shape) for frame in kspace]
    stream = scan_along(np.concatenate(kspace, 2), np.concatenate(trajectory), shape)
    return cut(stream, kspace.shape[3])
