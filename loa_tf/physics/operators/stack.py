"""Several slices or frames as one operator, so that a prior can join them."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from loa_tf._support.threads import free_cores, in_shares
from loa_tf.physics.operators.base import Linear


class Stack(Linear):
    """From x (planes, H, W) to samples (images, C, ...), by one of `operators` for each image.

    The first planes of x are the images. After them come those of the second sets of maps, for the images
    that have one. `x[planes[n]]` is what operator n gets.
    """

    def __init__(self, operators: Sequence[Any], sets: Sequence[int]) -> None:
        self.operators, spare = operators, count(len(operators))
        self.planes = [[n, *(next(spare) for _ in range(1, many))] for n, many in enumerate(sets)]

    @property
    def norm_bound(self) -> float:
        return max(a.norm_bound for a in self.operators)

    def joined(self, part: Callable[[int], np.ndarray]) -> np.ndarray:
        """One x from the `part` (sets, H, W) of each image."""
        if len(self.planes) == 1:
            return part(0)
        runs = np.array_split(np.arange(len(self.planes)), min(free_cores(), len(self.planes)))
        parts = [one for run in in_shares(lambda n: list(map(part, runs[n])), len(runs)) for one in run]
        return np.concatenate([*(p[:1] for p in parts), *(p[1:] for p in parts)])

    def forward(self, x: np.ndarray) -> np.ndarray:
        return np.stack([a.forward(x[own]) for a, own in zip(self.operators, self.planes, strict=True)])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.joined(lambda n: self.operators[n].adjoint(y[n]))

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.joined(lambda n: self.operators[n].gram(x[self.planes[n]] if self.planes[1:] else x))

    def spectrum(self) -> np.ndarray:
        """Roughly the diagonal of AᴴA in each plane's k-space."""
        return self.joined(lambda n: self.operators[n].spectrum())
