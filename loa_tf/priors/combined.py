"""Priors that are made of other priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loa_tf._support.threads import side_by_side

ORIENTATIONS = (0, 1, 2)  # the axis that the planes lie across


@dataclass(frozen=True, eq=False)
class ThreePlanes:
    """R(x) = ⅓ Σ_orientations Σ_planes R₂(plane), for a 3-D image x (depth, H, W)."""

    flat: Any  # R₂
    depth: int

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros_like(x)
        parts = side_by_side(lambda axis: self.flat(x.swapaxes(0, axis), epsilon), ORIENTATIONS)
        for axis, (part, slope) in zip(ORIENTATIONS, parts, strict=True):
            value += part / 3
            gradient += slope.swapaxes(0, axis)
        gradient *= 1 / 3
        return value, gradient

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """The greatest curvature at each frequency of a plane, whatever the frequency across it."""
        rows, columns = shape
        along = self.flat.spectrum(shape)
        down = self.flat.spectrum((rows, self.depth)).max(2)[:, :, None]
        across = self.flat.spectrum((self.depth, columns)).max(1)[:, None]
        return np.maximum(along, (along + down + across) / 3)


@dataclass(frozen=True, eq=False)
class Scaled:
    """w R_{|u|ε}(u x): a prior in other units, or under a phase u of size 1."""

    prior: Any
    u: Any
    w: float = 1.0

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        value, gradient = self.prior(self.u * x, self._size * epsilon)
        return self.w * float(value), (self.w * np.conj(self.u) * gradient).astype(x.dtype)

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        return self.w * self._size**2 * self.prior.spectrum(shape)

    @property
    def _size(self) -> float:
        return float(abs(np.ravel(self.u)[0]))
