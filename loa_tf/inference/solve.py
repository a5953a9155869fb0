"""Algorithm 1 on NumPy arrays: checked, cut into batches, and shared among the cores."""

import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf._support.threads import thread_count
from loa_tf.network.model import LOANet, input_spec
from loa_tf.network.unsharded import unsharded
from loa_tf.priors.fused.sweep import side_by_side
from loa_tf.solver.trace import Branch, Trace

PHASES_FOR_TOLERANCE = 1000  # the cap when only a tolerance is given
BATCH_POINTS = 2**16  # k-space points a batch on a CPU: its tensors then stay in the cache
GPU_BATCH_POINTS = 2**21

_graphs: "weakref.WeakKeyDictionary[LOANet, dict[tuple, Callable]]" = weakref.WeakKeyDictionary()


class Solution(NamedTuple):
    image: np.ndarray  # (images, H, W) complex, in the units of the k-space
    trace: Trace


def solve(
    model: LOANet,
    kspace: np.ndarray,
    mask: np.ndarray,
    weight: float | np.ndarray,
    *,
    maps: np.ndarray | None = None,
    phases: int | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Reconstruct `kspace`, (images, H, W) or (images, coils, H, W).

    `mask`, `weight` and `maps` are given once or for each image. `phases` defaults to the trained ones. With
    a `tolerance`, an image runs until ‖∇φ‖ is that share of its first value, σε < ε_tol, or `phases` end.
    """
    kspace, mask, weight, maps = _checked(kspace, mask, weight, maps)
    if phases is None:
        phases = model.phases if tolerance is None else PHASES_FOR_TOLERANCE
    if phases < 1 or not (tolerance is None or 0 < tolerance < 1):
        raise InputError(
            f"phases must be at least 1 and the tolerance between 0 and 1, not {phases} and {tolerance}"
        )
    gpus = tf.config.get_visible_devices("GPU")
    on_gpu = model.backend == "keras" and gpus
    size = max(1, (GPU_BATCH_POINTS if on_gpu else BATCH_POINTS) // kspace[0].size)
    batches = [slice(n, n + size) for n in range(0, len(kspace), size)]
    cores_busy = model.backend == "fused" and not gpus and len(batches) >= thread_count()
    descend = _graph(model, coils=maps is not None, cores_busy=cores_busy)
    image = np.empty(mask.shape, np.result_type(model.dtype, np.complex64))

    @side_by_side()
    def solve_batch(rows: slice) -> Trace:
        if not np.isfinite(kspace[rows]).all():
            bad = rows.start + np.flatnonzero(~np.isfinite(kspace[rows]).all((1, 2, 3)))[0]
            raise InputError(f"k-space has NaN or infinite values, first in slice {bad}")
        measured = kspace[rows] * mask[rows, None]
        # A power of two brings any units into float32's range without rounding.
        unit = np.ldexp(1.0, np.frexp(np.abs(measured).max((1, 2, 3)))[1])[:, None, None]
        inputs = {
            "kspace": measured / unit[:, None],
            "mask": mask[rows],
            "weight": weight[rows].astype(model.dtype),
        }
        if maps is not None:
            inputs["maps"] = maps[rows].astype(image.dtype)
        inputs["kspace"] = inputs["kspace"].astype(image.dtype)
        x, history, f_zero = tf.nest.map_structure(np.asarray, descend(inputs, phases, tolerance or 0.0))
        image[rows] = x * unit
        residual = np.sqrt(history.f / np.where(f_zero > 0, f_zero, 1))
        branch = np.insert(history.steps.branch, 0, Branch.START, axis=0)
        return Trace(history.phi.T, history.grad_norm.T, history.epsilon.T, residual.T, branch.T)

    with ThreadPoolExecutor(1 if on_gpu else thread_count()) as pool:
        traces = list(pool.map(solve_batch, batches))
    return Solution(image, Trace.join(traces))


def _graph(model: LOANet, coils: bool, cores_busy: bool) -> Callable:
    """One trace of the network serves every image size, batch size, mask and number of phases."""
    graphs = _graphs.setdefault(model, {})
    if (coils, cores_busy) not in graphs:
        alive = weakref.proxy(model)
        signature = [
            input_spec(model.dtype, "weight", coils),
            tf.TensorSpec((), "int32"),
            tf.TensorSpec((), "float64"),
        ]
        body = unsharded(_graph(model, coils, False)) if cores_busy else lambda *args: alive.descend(*args)
        graph = tf.function(body, input_signature=signature, autograph=False)
        graph.get_concrete_function()
        graphs[coils, cores_busy] = graph
    return graphs[coils, cores_busy]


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
