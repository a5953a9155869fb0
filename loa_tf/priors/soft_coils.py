"""The prior of a block, for x (planes, H, W). The images come first, and then their second sets.

    R_ε(x) = R(z) + ½ Σ r‖∇ Im z‖² + R₂(second sets) + ½ Σ w|x|²,    z = images / u

The weights w are those of the soft coil model, in `physics/coils/model.py`. The slow phase u and the
realness r are in `recon/phase.py`. None depends on ε, so R still falls when ε shrinks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

FLATNESS, SECOND_FLATNESS = 0.3, 0.8  # the shares of a flat image's curvature that are usual for R and for R₂


@dataclass(frozen=True, eq=False)
class SoftCoils:
    image_prior: Any  # R
    second_prior: Any  # R₂
    weights: np.ndarray  # w, like z
    realness: Sequence[np.ndarray | None]  # r (H, W) of each image
    phase: np.ndarray | None = None  # u, (images, H, W)

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        count, gradient = len(self.realness), self.weights * x
        z = x[:count] if self.phase is None else x[:count] * self._conjugate
        value, slopes = self.image_prior(z, epsilon)
        value += float(np.vecdot(x, gradient).real.sum(dtype=float)) / 2
        for image, slope, r in zip(z, slopes, self.realness, strict=True):
            for axis in (0, 1) if r is not None else ():
                pull = r * (step := image.imag - np.roll(image.imag, 1, axis))
                slope.imag += pull - np.roll(pull, -1, axis)
                value += float(np.vecdot(pull, step).sum(dtype=float)) / 2
        gradient[:count] += slopes if self.phase is None else slopes * self.phase
        if len(x) > count:
            term, slopes = self.second_prior(x[count:], epsilon)
            value += term
            gradient[count:] += slopes
        return value, gradient

    @cached_property
    def _conjugate(self) -> np.ndarray:
        return np.conj(1 if self.phase is None else self.phase)

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """The greatest curvature, as (real or imaginary, planes, H, W) frequencies."""
        return self._curvature(1.0, 1.0, self.weights.max((1, 2)))

    @cached_property
    def usual_curvature(self) -> np.ndarray:
        """What a preconditioner expects, (planes, H, W)."""
        flatness = getattr(self.image_prior, "flatness", FLATNESS)
        held = self.weights.mean((1, 2)) * (np.arange(len(self.weights)) >= len(self.realness))
        return self._curvature(flatness, SECOND_FLATNESS, held).mean(0)

    def _curvature(self, first: float, second: float, held: np.ndarray) -> np.ndarray:
        count, shape = len(self.realness), self.weights.shape[1:]
        curvature = np.empty((2, *self.weights.shape), np.float32)
        curvature[:, :count] = first * self.image_prior.spectrum(shape)[:, None]
        curvature[:, count:] = second * self.second_prior.spectrum(shape)[:, None] if len(held) > count else 0
        rows, columns = (4 * np.sin(np.pi * np.fft.fftfreq(n).astype(np.float32)) ** 2 for n in shape)
        for plane, r in zip(curvature[1], self.realness, strict=False):
            plane += 0 if r is None else r.max() * (rows[:, None] + columns)
        return curvature + held[:, None, None]
