"""The slices of a volume as one operator, so that a prior can join them."""

from collections.abc import Callable, Sequence

import numpy as np

from loa_tf._support.threads import side_by_side
from loa_tf.physics.operators.cartesian import Fourier, Sense


class Stack:
    """From x (planes, H, W) to k-space (slices, C, H, W). Slice n measures `operators[n]` of `gains[n]` · x.

    A gain is real, and (sets, H, W). The first planes of x are the slices' images. After them come those of
    the second sets of maps, for the slices that have one.
    """

    def __init__(self, operators: Sequence[Fourier | Sense], gains: Sequence[np.ndarray]) -> None:
        self.operators, self.gains = operators, gains
        spare = iter(range(len(gains), sum(map(len, gains))))
        self.planes = [[n, *(next(spare) for _ in gain[1:])] for n, gain in enumerate(gains)]
        self.norm_bound = max(a.norm_bound * float(g.max()) for a, g in zip(operators, gains, strict=True))

    def split(self, x: np.ndarray, n: int) -> np.ndarray:
        """What the operator of slice n is given of x."""
        return self.gains[n] * x[self.planes[n]]

    def joined(self, part: Callable[[int], np.ndarray]) -> np.ndarray:
        """One x from the `part` (sets, H, W) of each slice."""
        parts = list(side_by_side(part, range(len(self.planes))))
        return np.concatenate([*(p[:1] for p in parts), *(p[1:] for p in parts)])

    def forward(self, x: np.ndarray) -> np.ndarray:
        return np.stack([a.forward(self.split(x, n)) for n, a in enumerate(self.operators)])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.joined(lambda n: self.gains[n] * self.operators[n].adjoint(y[n]))

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.joined(lambda n: self.gains[n] * self.operators[n].gram(self.split(x, n)))

    def spectrum(self) -> np.ndarray:
        """Roughly the diagonal of AᴴA in each plane's k-space, for gains near 1."""
        return self.joined(lambda n: self.operators[n].spectrum())
