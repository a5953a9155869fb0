"""The prior of a series, for x ([sets,] frames, H, W):

    R_ε(x) = a Σ_frames R₁(z) + b B(z) + c B₃(x),    z = x / u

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
from loa_tf.settings.series import SeriesConfig

SIDE, RUN = 6, 20  # a block's pixels along an edge, and its most frames; its cost grows with their square
RECURRENCE = Blocks(side=2, length=3, circular=True)


@dataclass(frozen=True, eq=False)
class SeriesPrior:
    image_prior: Any  # R₁
    config: SeriesConfig
    phase: np.ndarray  # u, in the shape of x
    components: np.ndarray | None = None  # orthonormal rows (few, frames); a pilot has R₁ only on those
    grids: tuple[int, ...] = (0, 1)

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        c, shape = self.config, x.shape
        x = x.reshape(-1, *shape[-3:])
        z = x * self._conjugate
        value, gradient = self._of_images(z, epsilon)
        share = c.block_weight / len(self.grids)
        for frames, slope in zip(z, gradient, strict=True):
            for grid in self.grids:
                for run in runs(len(frames), grid):
                    blocks = Blocks(SIDE, len(frames[run]), grid * SIDE // 2)
                    value += blocks.add(frames[run], c.block_width * epsilon, share, slope[run])
        gradient *= self.phase
        weight = c.recurrence_weight / RECURRENCE.length
        for frames, slope in zip(x, gradient, strict=True):
            for run in runs(len(frames), 0) if len(frames) >= RECURRENCE.length else ():
                value += RECURRENCE.add(frames[run], c.recurrence_width * epsilon, weight, slope[run])
        return value, gradient.reshape(shape)

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """A bound on R's curvature. It is the same at every frequency, since u moves them about."""
        c = self.config
        bound = c.image_weight * self.image_prior.spectrum(shape).max() + c.block_weight + c.recurrence_weight
        return np.full((2, *shape), bound)

    @cached_property
    def _conjugate(self) -> np.ndarray:
        return self.phase.conj()

    def _of_images(self, z: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        a, rows = self.config.image_weight, self.components
        planes = z if rows is None else _across_frames(rows, z)
        value, slope = self.image_prior(planes.reshape(-1, *z.shape[2:]), epsilon)
        slope = a * np.asarray(slope, z.dtype).reshape(planes.shape)
        return a * float(value), slope if rows is None else _across_frames(rows.T, slope)


def runs(frames: int, grid: int) -> list[slice]:
    """The frames in even runs of at most `RUN`. Those of grid 1 straddle the ends of those of grid 0."""
    ends = np.linspace(0, frames, -(-frames // RUN) + 1).round().astype(int).tolist()
    if grid and len(ends) > 2:
        ends = [0, *((first + last) // 2 for first, last in pairwise(ends)), frames]
    return [slice(*pair) for pair in pairwise(ends)]


def principal_components(z: np.ndarray, count: int) -> np.ndarray:
    """The real, orthonormal mixtures (count, frames) of z (sets, frames, H, W) that hold the most."""
    rows = z[0].reshape(z.shape[1], -1).view(z.real.dtype)
    return np.linalg.eigh((rows @ rows.T).astype(float))[1].T[::-1][:count].astype(rows.dtype)


def _across_frames(matrix: np.ndarray, z: np.ndarray) -> np.ndarray:
    rows = z.reshape(*z.shape[:2], -1).view(z.real.dtype)
    return (matrix @ rows).view(z.dtype).reshape(len(z), -1, *z.shape[2:])
