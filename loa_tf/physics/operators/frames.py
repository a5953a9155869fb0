"""The frames of a series as one operator, so that a prior can join them."""

from collections.abc import Callable, Sequence

import numpy as np

from loa_tf._support.threads import free_cores, side_by_side
from loa_tf.physics.fourier import AXES, fft2c, filtered
from loa_tf.physics.operators.base import Linear, Transform
from loa_tf.physics.operators.coils import Coils


class Frames(Linear):
    """From x (sets, frames, H, W) to y (frames, coils, ...). The frames share their coils."""

    def __init__(self, transforms: Sequence[Transform], coils: Coils) -> None:
        self.transforms, self.coils = transforms, coils
        self.operators = [transform @ coils for transform in transforms]

    @property
    def norm_bound(self) -> float:
        return max(a.norm_bound for a in self.operators)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.each(lambda n: self.operators[n].forward(x[:, n]), axis=0)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.each(lambda n: self.operators[n].adjoint(y[n]))

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.each(lambda n: self.operators[n].gram(x[:, n]))

    def spectrum(self) -> np.ndarray:
        """Roughly the diagonal of AᴴA in each frame's k-space, (sets, frames, H, W) in the FFT's order."""
        spread = np.fft.ifftshift((np.abs(fft2c(self.coils.maps)) ** 2).sum(1), AXES)
        blur = (np.fft.fft2(spread).conj() / spread[0].size).astype(np.complex64)
        return self.each(lambda n: filtered(self.transforms[n].spectrum() + 0 * blur, blur).real.clip(0))

    def each(self, part: Callable[[int], np.ndarray], axis: int = 1) -> np.ndarray:
        """The `part` of every frame, stacked. The cores take runs of frames."""
        count = len(self.operators)
        runs = np.array_split(np.arange(count), min(free_cores(), count))
        parts = side_by_side(lambda run: [part(n) for n in run], runs)
        return np.stack([one for run in parts for one in run], axis)
