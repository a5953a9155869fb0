"""A model on prepared slices, or on plain arrays, with the slices shared among the cores."""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.models.base import OWN_STOP, Model, Trained
from loa_tf.physics.measurement import Measurement
from loa_tf.settings.options import check_arguments
from loa_tf.solver.problem import Stop
from loa_tf.solver.record import Solution
from loa_tf.solver.trace import Trace


def solve_measurement(model: Model, m: Measurement, weight: float, stop: Stop = OWN_STOP) -> Solution:
    """The x (sets, H, W) and the trace of a slice that was prepared for this model."""
    return model.preparation.solve(model, m, weight, stop)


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
    check_arguments(phases=phases, tolerance=tolerance)
    kspace, mask, weights, maps = _checked(kspace, mask, weight, maps)
    runnable = model.snapshot()
    image = np.empty(mask.shape, runnable.dtype)

    def solve_slice(n: int) -> Trace:
        if not np.isfinite(kspace[n]).all():
            raise InputError(f"k-space has NaN or infinite values, first in slice {n}")
        given = None if maps is None else maps[n][None].astype(runnable.dtype)
        m = runnable.preparation.tuned(runnable, Measurement(kspace[n] * mask[n], mask[n], given), True)
        x, trace = solve_measurement(runnable, m, weights[n], Stop(phases, tolerance))
        image[n] = m.image(x, given, kspace[n]) if runnable.preparation.keeps_samples else x[0]
        return trace

    with one_blas_thread():
        return Solution(image, Trace.join(list(side_by_side(solve_slice, range(len(image))))))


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
