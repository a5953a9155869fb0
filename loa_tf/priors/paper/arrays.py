"""The paper's regulariser on NumPy arrays. `layers.py` defines it, and is what is trained."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf.priors.fused import sweep
from loa_tf.settings.config import NetworkConfig


def scaled_kernel(real: Any, imag: Any, gain: float = 1.0, mean_gain: float = 1.0, xp: Any = np) -> Any:
    """A layer's two variables as one kernel, with its fixed gains. `xp` is NumPy or `keras.ops`."""
    kernel = xp.stack([real, imag], -1)
    return gain * (kernel + (mean_gain - 1) * xp.mean(kernel, (0, 1), keepdims=True))


class PaperPrior:
    """R and ∇R of complex planes (..., H, W), by the fused kernel or by NumPy.

    Each of `kernels` is (size, size, in, out, real or imaginary).
    """

    def __init__(self, config: NetworkConfig, kernels: Sequence[np.ndarray], fused: bool = True) -> None:
        self.config, self.fused = config, fused
        self.flat = np.concatenate([kernel.ravel() for kernel in kernels])
        self.kernels = [kernel[..., 0] + 1j * kernel[..., 1] for kernel in kernels]

    def value_alone(self, x: np.ndarray, epsilon: float) -> float:
        """R, for the line search."""
        return (self._swept(x, epsilon, 0.0) if self.fused else self(x, epsilon))[0]

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        if self.fused:
            return self._swept(x, epsilon, 1.0)
        planes = x.reshape(-1, *x.shape[-2:])
        values, gradients = zip(*(self._plane(plane, epsilon) for plane in planes), strict=True)
        return sum(values), np.reshape(gradients, x.shape)

    def _swept(self, x: np.ndarray, epsilon: float, seed: float) -> tuple[float, np.ndarray]:
        planes = np.ascontiguousarray(x.reshape(-1, *x.shape[-2:]), np.complex64)
        jets = sweep.sweep(
            self.config, planes, self.flat, np.full(len(planes), epsilon, np.float32), seed=seed
        )
        return float(jets.value[0].sum()), jets.by_x[0].reshape(x.shape)

    def _plane(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        d, real = self.config.d, x.real.dtype
        g, slopes = _convolve(x[..., None], self.kernels[0]), []
        for kernel in self.kernels[1:]:
            parts = g.view(real)
            slopes.append(np.clip(parts / (2 * d) + 0.5, 0, 1))
            g = _convolve((d * slopes[-1] ** 2 + np.maximum(parts - d, 0)).view(x.dtype), kernel)
        square = np.square(g.view(real)).sum(-1, keepdims=True)
        root = np.sqrt(square + epsilon**2)

        delta = g / root
        for kernel, slope in zip(self.kernels[:0:-1], slopes[::-1], strict=True):
            delta = (slope * _convolve(delta, _adjoint(kernel)).view(real)).view(x.dtype)
        gradient = _convolve(delta, _adjoint(self.kernels[0]))
        return float((square / (root + epsilon)).sum(dtype=float)), gradient.reshape(x.shape)


def _convolve(channels: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    reach = len(kernel) // 2
    windows = sliding_window_view(np.pad(channels, [(reach,), (reach,), (0,)]), kernel.shape[:3])
    return windows.reshape(*channels.shape[:2], -1) @ kernel.reshape(-1, kernel.shape[3])


def _adjoint(kernel: np.ndarray) -> np.ndarray:
    return kernel[::-1, ::-1].conj().swapaxes(2, 3)
