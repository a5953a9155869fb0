"""Several slices or frames as one operator, so that a prior can join them."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from loa_tf._support.threads import free_cores, in_shares
from loa_tf.physics.operators.base import Linear
from loa_tf.physics.operators.coils import spectral_blur


class Stack(Linear):
    """From x (planes, H, W) to samples (images, C, ...), by one of `operators` for each image.

    The first planes of x are the images. After them come those of the second sets of maps, for the images
    that have one. Operator n gets `gains[n] * x[planes[n]]`, where the gains (sets, H, W) are at most 1.
    """

    def __init__(self, operators: Sequence[Any], gains: Sequence[np.ndarray]) -> None:
        self.operators, self.gains, spare = operators, gains, count(len(operators))
        self.planes = [[n, *(next(spare) for _ in sets[1:])] for n, sets in enumerate(gains)]

    @property
    def norm_bound(self) -> float:
        return max(a.norm_bound for a in self.operators)

    def part(self, x: np.ndarray, n: int) -> np.ndarray:
        """What operator n gets."""
        return self.gains[n] * x[self.planes[n]]

    def joined(self, part: Callable[[int], np.ndarray]) -> np.ndarray:
        """One x from the `part` (sets, H, W) of each image."""
        parts = self._each(part)
        return (
            parts[0]
            if len(parts) == 1
            else np.concatenate([*(p[:1] for p in parts), *(p[1:] for p in parts)])
        )

    def forward(self, x: np.ndarray) -> np.ndarray:
        return np.stack(self._each(lambda n: self.operators[n].forward(self.part(x, n))))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.joined(lambda n: self.gains[n].conj() * self.operators[n].adjoint(y[n]))

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.joined(lambda n: self.gains[n].conj() * self.operators[n].gram(self.part(x, n)))

    def spectrum(self) -> np.ndarray:
        """Roughly the diagonal of AᴴA in each plane's k-space."""
        return self.joined(lambda n: self.operators[n].spectrum(spectral_blur(self.gains[n][:, None])))

    def _each(self, work: Callable[[int], np.ndarray]) -> list[np.ndarray]:
        runs = np.array_split(np.arange(len(self.planes)), min(free_cores(), len(self.planes)))
        return [one for run in in_shares(lambda n: list(map(work, runs[n])), len(runs)) for one in run]
