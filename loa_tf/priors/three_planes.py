"""A prior of planes, made into one of volumes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from loa_tf._support.threads import side_by_side

ORIENTATIONS = (0, 1, 2)  # the axis that the planes lie across


class PlanePrior(Protocol):
    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]: ...

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class ThreePlanes:
    """R(x) = ⅓ Σ_orientations Σ_planes R₂(plane), for the volume that is the first `depth` planes of x.

    Further planes of x belong to no volume, and have R₂ itself.
    """

    flat: PlanePrior  # R₂
    depth: int

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        volume, others = x[: self.depth], x[self.depth :]
        value, gradient = 0.0, np.zeros_like(x)
        parts = side_by_side(lambda axis: self.flat(volume.swapaxes(0, axis), epsilon), ORIENTATIONS)
        for axis, (part, slope) in zip(ORIENTATIONS, parts, strict=True):
            value += part / 3
            gradient[: self.depth] += slope.swapaxes(0, axis)
        gradient *= 1 / 3
        if len(others):
            part, gradient[self.depth :] = self.flat(others, epsilon)
            value += part
        return value, gradient

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """The greatest curvature at each frequency of a plane, whatever the frequency across it."""
        rows, columns = shape
        along = self.flat.spectrum(shape)
        down = self.flat.spectrum((rows, self.depth)).max(2)[:, :, None]
        across = self.flat.spectrum((self.depth, columns)).max(1)[:, None]
        return np.maximum(along, (along + down + across) / 3)
