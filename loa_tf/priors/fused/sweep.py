"""The kernels on NumPy arrays, with the rows shared among threads."""

import math
from typing import NamedTuple

import numpy as np

from loa_tf._support.threads import free_cores, in_shares
from loa_tf.settings.config import NetworkConfig

try:
    from loa_tf.priors.fused import _kernel

    BUILDS = _kernel.builds()
except ImportError:  # installed without a C compiler
    BUILDS = ()

LIMITS = {"kernel_size": 9, "depth": 32, "filters": 256}  # as in module.c
PIXELS_PER_THREAD = 8192  # below this, waking a thread costs more than it saves
ALIGNMENT = 64  # TensorFlow adopts memory so aligned without a copy


class Jets(NamedTuple):
    """R and the gradient of `seed` · R. The first axis of `value` and `by_x` is the jet component."""

    value: np.ndarray
    by_x: np.ndarray
    by_kernels: np.ndarray  # the last component only, as is `by_epsilon`
    by_epsilon: np.ndarray


def sweep(
    config: NetworkConfig,
    x: np.ndarray,
    kernels: np.ndarray,
    epsilon: np.ndarray,
    *directions: np.ndarray,
    seed: float = 1.0,
    threads: int | None = None,
    build: str | None = None,
) -> Jets:
    """The paper's R. `directions` are none, (seed, x) along e1, or those and (x, kernels, ε) along e2.

    A `seed` of 0 gives R alone, in half the time.
    """
    jets = {0: 1, 2: 2, 5: 4}[len(directions)]
    images, height, _ = x.shape
    shares = max(1, min(threads or free_cores(), x.size // PIXELS_PER_THREAD))
    value, by_epsilon = np.empty((jets, images, height)), np.empty((images, height))
    by_x, by_kernels = _aligned((jets, *x.shape)), np.zeros((shares, kernels.size))
    network = (config.depth, config.filters, config.kernel_size, config.d)
    inputs = (x, kernels, epsilon, np.full(images, seed, np.float32), *directions)

    def run(share: int) -> None:
        rows = (images * height * share // shares, images * height * (share + 1) // shares)
        _kernel.run(build or BUILDS[0], network, rows, (value, by_x, by_kernels[share], by_epsilon), *inputs)

    in_shares(run, shares)
    return Jets(value.sum(-1), by_x, by_kernels.sum(0, np.float32), by_epsilon.sum(-1).astype(np.float32))


def ridge_sweep(
    x: np.ndarray,
    radius: int,
    taps: np.ndarray,
    mixing: np.ndarray,
    strengths: np.ndarray,
    scale: float,
    *experts: tuple[np.ndarray, np.ndarray],
) -> tuple[float, np.ndarray]:
    """The ridge prior's R and ∇R of the planes x, (planes, H, W)."""
    planes, height, width = x.shape
    shares = max(1, min(free_cores(), height * width // PIXELS_PER_THREAD))
    gradient = np.empty_like(x)

    def run(share: int) -> float:
        rows = (height * share // shares, height * (share + 1) // shares)
        return sum(
            _kernel.ridges(
                BUILDS[0], radius, rows, gradient[n], x[n], taps, mixing, strengths, scale, *experts
            )
            for n in range(planes)
        )

    return sum(in_shares(run, shares)), gradient


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    size = 8 * math.prod(shape)
    memory = np.empty(size + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(np.complex64).reshape(shape)
