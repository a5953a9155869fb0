"""The middle of k-space, from which the coils are calibrated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loa_tf.physics.operators.base import Transform
from loa_tf.physics.operators.cartesian import SampledFourier, Sampling

SIDE = 32  # of the square that is kept
LEAST_CENTRE = 4  # the side of a fully sampled square that counts as one


class Centre(NamedTuple):
    """The samples that were measured near zero frequency, wherever they lie."""

    points: np.ndarray  # (n, 2), in cycles per field of view
    samples: np.ndarray  # (C, n)
    weights: np.ndarray  # (n,): each one's share of the k-space that it sees

    @classmethod
    def of(cls, sampling: Transform, samples: np.ndarray) -> "Centre":
        near = (sampling.roots > 0) & (
            np.maximum(*(np.abs(sampling.points[..., n] + 0.5) for n in (0, 1))) < SIDE / 2
        )
        weights = np.square(sampling.roots[near], dtype=np.float32)
        return cls(sampling.points[near], sampling.on_resonance(samples)[:, near], weights)

    @classmethod
    def of_grid(cls, kspace: np.ndarray, mask: np.ndarray | bool = True) -> "Centre":
        return cls.of(SampledFourier(Sampling(np.broadcast_to(mask, kspace.shape[1:]))), kspace)

    @classmethod
    def width_of(cls, mask: np.ndarray) -> int:
        """The `width` of any scan under this mask (H, W)."""
        return cls.of_grid(mask[None], mask).width

    @classmethod
    def pooled(cls, centres: Sequence["Centre"]) -> "Centre":
        points, samples, weights = zip(*centres, strict=True)
        return cls(np.concatenate(points), np.hstack(samples), np.concatenate(weights) / len(centres))

    def mixed(self, matrix: np.ndarray) -> "Centre":
        return self._replace(samples=matrix @ self.samples)

    def on_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The k-space (C, SIDE, SIDE) and the mask of the samples on the grid, with repeats averaged."""
        whole = (self.points == self.points.round()).all(1)
        places = np.ravel_multi_index(tuple(self.points[whole].T.astype(int) + SIDE // 2), (SIDE, SIDE))
        counts, sums = np.bincount(places, minlength=SIDE**2), np.zeros((SIDE**2, len(self.samples)), "c8")
        np.add.at(sums, places, self.samples[:, whole].T)
        return (sums.T / np.float32(counts.clip(1))).reshape(-1, SIDE, SIDE), counts.reshape(SIDE, SIDE) > 0

    @property
    def width(self) -> int:
        """The side of the largest fully sampled square on the grid, about zero frequency."""
        mask = self._replace(samples=self.samples[:0]).on_grid()[1]
        return next((n for n in range(SIDE, 0, -1) if middle(mask, n).all()), 0)

    def images(self, side: int, blur: float) -> np.ndarray:
        """The coil images (C, side, side) under a Gaussian window, whose deviation is `blur` samples.

        A pixel is √(HW) times as large as one of the scan's image.
        """
        places = (np.arange(side, dtype=np.float32) - side // 2) / side

        def waves(k: np.ndarray) -> np.ndarray:
            k, each = np.unique(k, return_inverse=True)
            return np.exp(k[:, None] * (2j * np.pi * places - k[:, None] / (2 * blur**2)))[each]

        rows, columns = map(waves, self.points.T)
        return rows.T @ ((self.weights * self.samples)[..., None] * columns)


def middle(array: np.ndarray, width: int) -> np.ndarray:
    """A view of the square about zero frequency."""
    top, left = (n // 2 - width // 2 for n in array.shape[-2:])
    return array[..., top : top + width, left : left + width]
