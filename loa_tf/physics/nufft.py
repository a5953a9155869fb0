"""The Fourier transform at any points: (Fx)(k) = Σ x(r) exp(−2πi k·r / shape) / √(HW).

k is in cycles per field of view, and r counts pixels from the centre, `n // 2`. At whole k this is `fft2c`.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement, product
from operator import iadd
from typing import Any

import numpy as np
from ducc0.fft import c2c, good_size
from ducc0.nufft import nu2u, u2nu

from loa_tf._support.threads import free_cores
from loa_tf.physics.fourier import threads_for

ACCURACY = 2e-5
DENSITY_STEPS = 2
CACHED = 2**13  # the frequencies of several images that are worked on at once


class Nufft:
    """From images (C, H, W) to samples (C, readouts, samples) along `trajectory` (readouts, samples, 2)."""

    def __init__(self, trajectory: np.ndarray, shape: tuple[int, ...]) -> None:
        self.trajectory, self.shape = trajectory, tuple(shape)
        self._cycles = (trajectory.reshape(-1, 2) / self.shape).astype(np.float32)  # a pixel
        self._unit = float(np.prod(shape)) ** -0.5

    def forward(self, images: np.ndarray) -> np.ndarray:
        return self._unit * self._at_points(images)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self._unit * self._on_grid(samples, self.shape)

    def point_spread(self, weights: np.ndarray) -> np.ndarray:
        """The kernel (2H, 2W), centred, by which Fᴴ diag(weights) F convolves an image."""
        return self._unit**2 * self._on_grid(weights[None], [2 * n for n in self.shape])[0]

    def density_weights(self, measured: np.ndarray) -> np.ndarray:
        """Each sample's share of the k-space that it sees: 1 for a lone one, and less where they crowd.

        This is the iteration of Pipe and Menon (1999), with the overlaps |FFᴴ|² as its kernel.
        """
        weights = measured.astype(np.float32)
        for _ in range(DENSITY_STEPS):
            spread = self.point_spread(weights) * overlap(self.shape)
            crowd = self._at_points(spread[None])[0].real
            weights = np.divide(weights, np.maximum(crowd, weights), out=weights, where=measured)
        return weights

    def _at_points(self, images: np.ndarray) -> np.ndarray:
        samples = u2nu(grid=np.asarray(images, np.complex64), forward=True, **self._options())
        return samples.reshape(len(images), *self.trajectory.shape[:-1])

    def _on_grid(self, samples: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        points = np.asarray(samples, np.complex64).reshape(len(samples), -1)
        images = np.empty((len(samples), *shape), np.complex64)
        return nu2u(points=points, out=images, forward=False, **self._options())

    def _options(self) -> dict[str, Any]:
        return {"coord": self._cycles, "periodicity": 1.0, "epsilon": ACCURACY, "nthreads": free_cores()}


class Toeplitz:
    """Fᴴ diag(weights) F, as a circular convolution on a grid twice as large (Fessler et al., 2005)."""

    def __init__(self, transform: Nufft, weights: np.ndarray) -> None:
        self.shape, self._kernel = transform.shape, transform.point_spread(weights)
        padding = [(0, good_size(2 * n) - 2 * n) for n in self.shape]
        wrapped = np.roll(np.pad(self._kernel, padding), np.negative(self.shape), (0, 1))
        self._response = (c2c(wrapped).real / wrapped.size).astype(np.complex64)
        self.norm_bound = float(self._response.real.max()) * wrapped.size

    def __call__(self, images: np.ndarray) -> np.ndarray:
        """For images (n, H, W). Columns that hold only padding are never transformed."""
        (height, width), (rows, columns) = self.shape, self._response.shape
        wide = np.zeros((len(images), rows, columns + 8), np.complex64)[
            ..., :columns
        ]  # off the cache's stride
        narrow = wide[..., :width]
        narrow[:, :height] = images
        threads = threads_for(narrow)
        c2c(narrow, [1], out=narrow, nthreads=threads)
        c2c(wide, [2], out=wide, nthreads=threads)
        self._multiply(wide)
        c2c(wide, [2], forward=False, out=wide, nthreads=threads)
        return c2c(narrow, [1], forward=False, out=narrow, nthreads=threads)[:, :height]

    def _multiply(self, spectra: np.ndarray) -> None:
        spectra *= self._response

    def diagonal(self) -> np.ndarray:
        """Its diagonal in centred k-space (H, W), which is the mask if the points lie on the grid."""
        height, width = self.shape
        folded = (self._kernel * overlap(self.shape)).reshape(2, height, 2, width).sum((0, 2))
        return np.fft.fftshift(np.maximum(c2c(folded).real, 0))


class BlockToeplitz(Toeplitz):
    """Fᴴ diag(u_l u_m) F between each run of L images, for real u (L, samples), by one transform of each."""

    def __init__(self, transform: Nufft, us: np.ndarray) -> None:
        pairs = combinations_with_replacement(range(len(us)), 2)
        half = {(m, n): Toeplitz(transform, us[m] * us[n])._response for m, n in pairs}
        self._blocks = [[half[min(m, n), max(m, n)] for n in range(len(us))] for m in range(len(us))]
        self.shape, self._response = transform.shape, half[0, 0]

    def _multiply(self, spectra: np.ndarray) -> None:
        size, step = len(self._blocks), 1 + CACHED // spectra.shape[2]
        for first, top in product(range(0, len(spectra), size), range(0, spectra.shape[1], step)):
            parts = spectra[first : first + size, (rows := slice(top, top + step))]
            given = parts.copy()
            for part, blocks in zip(parts, self._blocks, strict=True):
                part[:] = reduce(iadd, (block[rows] * one for block, one in zip(blocks, given, strict=True)))


def overlap(shape: tuple[int, ...]) -> np.ndarray:
    """The share of an image that still covers itself after each shift, centred in (2H, 2W)."""
    return np.outer(*(1 - np.abs(np.arange(-n, n, dtype=np.float32)) / n for n in shape))
