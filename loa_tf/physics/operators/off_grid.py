"""Sampling off the grid, by the non-uniform Fourier transform."""

from collections.abc import Callable, Sequence

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.physics.nufft import BlockToeplitz, Nufft, Toeplitz
from loa_tf.physics.operators.base import Transform

MOST_BLOCKS = 8  # along a side; their memory grows with the square


class NonUniformFourier(Transform):
    """√W F: from images (..., H, W) of this `shape` to samples (..., readouts, samples).

    `trajectory` is (readouts, samples, 2) or (samples, 2), in cycles per field of view along the rows and the
    columns. At whole numbers this is `Fourier`. `weights` W has one entry a sample, and is 1 by default.
    """

    def __init__(
        self, trajectory: np.ndarray, shape: Sequence[int], weights: np.ndarray | None = None
    ) -> None:
        points = np.asarray(trajectory)
        if points.ndim < 2 or points.shape[-1] != 2 or len(shape) != 2 or not np.isfinite(points).all():
            raise InputError(
                f"give finite points (..., 2) and a shape (H, W), not {points.shape} and {shape}"
            )
        weights = np.ones(points.shape[:-1], np.float32) if weights is None else weights
        self.transform, self.roots = Nufft(points, tuple(shape)), np.sqrt(weights)
        self.points, self._toeplitz = points, Toeplitz(self.transform, weights)
        self.coverage = self._toeplitz.diagonal()

    @property
    def norm_bound(self) -> float:
        return self._toeplitz.norm_bound**0.5

    def forward(self, x: np.ndarray) -> np.ndarray:
        samples = self.transform.forward(x.reshape(-1, *self.transform.shape))
        return self.roots * samples.reshape(x.shape[:-2] + self.roots.shape)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        images = self.transform.adjoint((self.roots * y).reshape(-1, *self.roots.shape))
        return images.reshape(y.shape[: -self.roots.ndim] + self.transform.shape)

    def convolve(self, images: np.ndarray) -> np.ndarray:
        return self._toeplitz(images.reshape(-1, *self.transform.shape)).reshape(images.shape)

    def blended_gram(self, us: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        if len(us) > MOST_BLOCKS:
            return super().blended_gram(us)
        blocks = BlockToeplitz(self.transform, self.roots * us)
        return lambda x: blocks(x.reshape(-1, *self.transform.shape)).reshape(x.shape)


class Gridding(NonUniformFourier):
    """With the density weights of the `measured` samples."""

    disagreement = 0.45  # motion parts readouts where they cross; real ones left 0.34

    def __init__(self, transform: Nufft, measured: np.ndarray) -> None:
        super().__init__(transform.trajectory, transform.shape, transform.density_weights(measured))
