"""A model on plain arrays of simulated k-space, with nothing to guess, correct or warn of."""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.remarks import held_back
from loa_tf.models.base import Trained
from loa_tf.physics.scan import Scan
from loa_tf.recon.pipeline import reconstruct_scans
from loa_tf.settings.options import Options
from loa_tf.solver.record import Solution
from loa_tf.solver.trace import Trace


def solve(
    model: Trained,
    kspace: np.ndarray,
    mask: np.ndarray,
    weight: float | np.ndarray,
    *,
    maps: np.ndarray | None = None,
    phases: int | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Reconstruct simulated `kspace`, (images, H, W) or (images, coils, H, W), into (images, H, W).

    `mask`, `weight` and `maps` are given once or for each image. `phases` defaults to the trained ones. With
    a `tolerance`, an image runs until ‖∇φ‖ is that share of its first value, σε < ε_tol, or `phases` end.
    """
    kspace, mask, weights, maps = _checked(kspace, mask, weight, maps)
    ready, traces = model.snapshot(), dict[int, Trace]()
    image = np.empty(mask.shape, ready.dtype)
    for value in np.unique(weights).tolist():
        some = np.flatnonzero(weights == value)
        own = some if len(some) < len(weights) else slice(None)
        options = Options(weight=value, phases=phases, tolerance=tolerance, correct=False)
        with held_back():
            result = reconstruct_scans(
                [Scan(kspace[own], mask[own])], None if maps is None else maps[own], ready, options
            )
        image[own] = result.image[0]
        traces |= {
            n: Trace._make(field[row, None] for field in result.trace) for row, n in enumerate(some.tolist())
        }
    return Solution(image, Trace.join([traces[n] for n in range(len(image))]))


def _checked(
    kspace: np.ndarray, mask: np.ndarray, weight: float | np.ndarray, maps: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """The arguments with an entry for each image, as views."""
    kspace, mask, weight = np.asarray(kspace), np.asarray(mask), np.asarray(weight, float)
    if kspace.ndim not in (3, 4) or kspace.size == 0:
        raise InputError(f"k-space must be (slices, H, W) or (slices, coils, H, W), not {kspace.shape}")
    kspace = kspace if kspace.ndim == 4 else kspace[:, None]
    images, coils, *shape = kspace.shape
    if mask.shape not in [(*shape,), (1, *shape), (images, *shape)]:
        hint = "; it looks transposed" if mask.shape[-2:] == (*shape[::-1],) else ""
        raise InputError(f"the mask has shape {mask.shape}, but k-space is {images} of {(*shape,)}{hint}")
    if not np.isfinite(mask).all():
        raise InputError("the mask has NaN or infinite values")
    if weight.shape not in [(), (1,), (images,)] or not np.all(np.isfinite(weight) & (weight > 0)):
        raise InputError(f"the task weight must be positive, and one number or one a slice, not {weight}")
    if not (finite := np.isfinite(kspace).all((1, 2, 3))).all():
        raise InputError(f"k-space has NaN or infinite values, first in slice {finite.argmin()}")
    if maps is None and coils > 1:
        raise InputError(f"k-space has {coils} coils, so it needs coil maps")
    if maps is not None:
        maps = np.asarray(maps)
        if maps.shape not in [(coils, *shape), (1, coils, *shape), kspace.shape]:
            raise InputError(f"the coil maps have shape {maps.shape}, but k-space has {kspace.shape}")
        if not np.isfinite(maps).all():
            raise InputError("the coil maps have NaN or infinite values")
        maps = np.broadcast_to(maps, kspace.shape)
    return kspace, np.broadcast_to(mask != 0, (images, *shape)), np.broadcast_to(weight, images), maps
