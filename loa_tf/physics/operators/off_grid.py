"""Sampling off the grid: A = √W F S, for density weights W, the NUFFT F and coil maps S."""

from functools import cached_property

import numpy as np

from loa_tf.physics.nufft import Nufft, Toeplitz
from loa_tf.physics.operators.cartesian import Sense


class Sampling:
    """√W F, which takes the place of a mask and the FFT. FᴴWF is near 1 wherever k-space is covered."""

    def __init__(self, transform: Nufft, measured: np.ndarray) -> None:
        weights = transform.density_weights(measured)
        self.transform, self.measured, self.roots = transform, measured, np.sqrt(weights)
        self.gram = Toeplitz(transform, weights)
        self.coverage = self.gram.diagonal()

    def forward(self, images: np.ndarray) -> np.ndarray:
        return self.roots * self.transform.forward(images)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self.transform.adjoint(self.roots * samples)

    def gridded(self, samples: np.ndarray) -> np.ndarray:
        """FᴴWy: the coil images of samples as they were measured, with zeros between them."""
        return self.adjoint(self.roots * samples)


class OffGridSense(Sense):
    """From x (sets, H, W) to weighted samples (C, readouts, samples), with `maps` (sets, C, H, W)."""

    def __init__(self, sampling: Sampling, maps: np.ndarray) -> None:
        super().__init__(sampling.coverage, maps)
        self.sampling = sampling

    @cached_property
    def norm_bound(self) -> float:
        return super().norm_bound * self.sampling.gram.norm_bound**0.5

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.sampling.forward(self.coil_images(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.combine(self.sampling.adjoint(y))

    def _sampled(self, images: np.ndarray) -> np.ndarray:
        return self.sampling.gram(images)
