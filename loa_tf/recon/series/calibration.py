"""One set of coil maps for a slice of a series, from all of its frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loa_tf.models.preparation import Preparation
from loa_tf.physics.coils.espirit import (
    NARROWEST,
    WIDEST,
    Fineness,
    calibration_width,
    centre,
    espirit,
    is_narrow,
)
from loa_tf.physics.coils.mixing import mixed, whitening
from loa_tf.physics.measurement import normalised_maps
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.off_grid import Gridding
from loa_tf.physics.scan import Scan
from loa_tf.recon.inversion import SIDE, maps_on_grid
from loa_tf.recon.off_grid.calibration import fitted_maps
from loa_tf.recon.prepare import mixtures

ALIKE = 0.9  # frames whose centres correlate as well as this may be pooled; echoes would cancel
MOST_READOUTS = 400  # that are pooled off the grid


class Calibration(NamedTuple):
    mix: np.ndarray  # from the scan's coils to white virtual ones
    maps: np.ndarray  # (sets, virtual coils, H, W)


def calibrated(
    frames: Sequence[Scan], index: int, how: Preparation, given: np.ndarray | None, virtual_coils: int | None
) -> Calibration:
    """For slice `index` of `checked_frames`. `given` maps (sets, C, H, W) are only mixed and normalised."""
    first = frames[0]
    coils = first.kspace.shape[1]
    whitener = None if first.noise_scan is None else whitening(first.noise_scan)
    if first.trajectory is None:
        masks = np.stack([frame.mask[index] for frame in frames])  # type: ignore[index]
        side = min(WIDEST, *first.image_shape)
        middle = (
            np.stack([centre(frame.kspace[index], side) for frame in frames]) * centre(masks, side)[:, None]
        )
        whitener = how.whitener(first.kspace[index] * masks[0], masks[0]) if whitener is None else whitener
        middle = np.hstack(list(middle))
    else:
        middle = np.hstack([_near_centre(frame, index, SIDE / 2)[0] for frame in frames])[:, None]
    mix, _ = mixtures(middle, whitener, virtual_coils or how.virtual_coils)
    mix = np.eye(coils, dtype=np.complex64) if mix is None else mix
    if given is not None:
        maps = mixed(mix, given)
    elif len(mix) == 1 or not middle.any():
        maps = np.ones((1, len(mix), *first.image_shape), np.complex64)
    elif first.trajectory is not None:
        maps = _off_grid(frames, index, mix)
    elif first.calibration is not None and (reference := first.calibration[index]).any():
        maps = espirit(mixed(mix, reference), reference.any(axis=0), how.fineness._replace(crops=False))
    else:
        maps = _on_grid([frame.kspace[index] for frame in frames], masks, mix, how)
    return Calibration(mix, normalised_maps(maps))


def _on_grid(
    frames: Sequence[np.ndarray], masks: np.ndarray, mix: np.ndarray, how: Preparation
) -> np.ndarray:
    """From the frames' mean. Echoes would cancel in it, so frames that differ give their strongest one."""
    fineness = how.fineness._replace(crops=False)
    if (width := calibration_width(np.logical_and.reduce(masks))) >= NARROWEST:
        rows = np.stack([centre(frame, width).ravel() for frame in frames]).astype(complex)
        sizes = np.linalg.norm(rows, axis=1)
        if np.linalg.norm(rows.sum(0)) < ALIKE * sizes.sum():
            best = sizes.argmax()
            return _estimated(mixed(mix, frames[best] * masks[best]), masks[best], fineness)
    total = sum(frame * mask for frame, mask in zip(frames, masks, strict=True))
    counts = masks.sum(0, dtype=np.float32)
    return _estimated(mixed(mix, total / np.maximum(counts, 1)), counts > 0, fineness)


def _estimated(kspace: np.ndarray, mask: np.ndarray, fineness: Fineness) -> np.ndarray:
    return maps_on_grid(kspace, mask) if is_narrow(mask) else espirit(kspace, mask, fineness)


def _off_grid(frames: Sequence[Scan], index: int, mix: np.ndarray) -> np.ndarray:
    """By nonlinear inversion, of the strongest frame's readouts together with those of frames like it."""
    middles = np.array([_near_centre(frame, index, 0.6)[0].astype(complex).sum(1) for frame in frames])
    sizes = np.linalg.norm(middles, axis=1)
    best = middles[sizes.argmax()]
    alike = [
        frame
        for frame, middle, size in zip(frames, middles, sizes, strict=True)
        if np.vdot(best, middle).real >= ALIKE * size * sizes.max()
    ]
    alike = alike[:: -(-sum(frame.kspace.shape[2] for frame in alike) // MOST_READOUTS)]
    samples, points = zip(*(_near_centre(frame, index, SIDE / 2) for frame in alike), strict=True)
    kspace = mixed(mix, np.hstack(samples)[:, None])
    sampling = Gridding(
        Nufft(np.concatenate(points)[None], frames[0].image_shape), np.logical_or.reduce(kspace != 0)
    )
    return fitted_maps(sampling.roots * kspace, sampling)[None]


def _near_centre(frame: Scan, index: int, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The samples (C, n) within this distance of zero frequency, and their points (n, 2)."""
    assert frame.trajectory is not None
    points = frame.trajectory if frame.trajectory.ndim == 3 else frame.trajectory[index]
    near = np.linalg.norm(points, axis=-1) < radius
    return frame.kspace[index][:, near], points[near]
