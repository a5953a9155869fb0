"""The prior of a series, for z (frames, H, W):

    R_ε(z) = a Σ_frames R₁(z) + b B(z) + c B₃(x),    x = u z

u is each frame's slow phase, which stays fixed while the energy descends. Without it, off-resonance would
make echoes look unrelated. R₁ is the prior of a single image. B is `Blocks` over whole runs of frames, on two
shifted grids, and B₃ is `Blocks` over every three adjacent frames. Each term rises with ε and has a Lipschitz
gradient, which is all that the proof of Algorithm 1 asks.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from loa_tf.priors.blocks.arrays import Blocks
from loa_tf.settings.recipe import SeriesConstants

SIDE, RUN = 6, 20  # a block's pixels along an edge, and its most frames; its cost grows with their square
RECURRENCE = Blocks(side=2, length=3, circular=True)


@dataclass(frozen=True, eq=False)
class SeriesPrior:
    image_prior: Any  # R₁
    config: SeriesConstants
    phase: np.ndarray  # u, (frames, H, W)
    grids: tuple[int, ...] = (0, 1)

    def __call__(self, z: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        c, (value, gradient) = self.config, self.image_prior(z, epsilon)
        value, gradient = c.image_weight * float(value), c.image_weight * np.asarray(gradient, z.dtype)
        share = c.block_weight / len(self.grids)
        for grid in self.grids:
            for run in runs(len(z), grid):
                blocks = Blocks(SIDE, len(z[run]), grid * SIDE // 2)
                value += blocks.add(z[run], c.block_width * epsilon, share, gradient[run])
        x, weight = z * self.phase, c.recurrence_weight / RECURRENCE.length
        gradient *= self.phase
        for run in runs(len(x), 0) if len(x) >= RECURRENCE.length else ():
            value += RECURRENCE.add(x[run], c.recurrence_width * epsilon, weight, gradient[run])
        gradient *= self._conjugate
        return value, gradient

    @property
    def flatness(self) -> float:
        return self.config.flatness

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """A bound on R's curvature. It is the same at every frequency, since u moves them about."""
        c = self.config
        bound = c.image_weight * self.image_prior.spectrum(shape).max() + c.block_weight + c.recurrence_weight
        return np.full((2, *shape), bound)

    @cached_property
    def _conjugate(self) -> np.ndarray:
        return self.phase.conj()


def runs(frames: int, grid: int) -> list[slice]:
    """The frames in even runs of at most `RUN`. Those of grid 1 straddle the ends of those of grid 0."""
    ends = np.linspace(0, frames, -(-frames // RUN) + 1).round().astype(int).tolist()
    if grid and len(ends) > 2:
        ends = [0, *((first + last) // 2 for first, last in pairwise(ends)), frames]
    return [slice(*pair) for pair in pairwise(ends)]
