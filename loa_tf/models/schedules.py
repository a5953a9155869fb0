"""Where ε starts and ends, and the other constants of Algorithm 1."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

from loa_tf._support.errors import InputError, option
from loa_tf.settings.config import RidgeConfig
from loa_tf.solver.algorithm import Constants
from loa_tf.solver.problem import Problem

PHASES_A_SCALE = 10  # a run of few phases starts from a narrower scale, so that it reaches the last


class Schedule(Protocol):
    @property
    def phases(self) -> int:
        """The most that a run takes, unless it is told otherwise."""

    def __call__(self, problem: Problem, pixels: int, phases: int) -> tuple[float, Constants]:
        """ε₀ and the constants, for a run of at most so many phases."""

    def hurried(self, factor: float) -> "Schedule":
        """The same, with a tolerance that is wider by this factor."""


@dataclass(frozen=True)
class Learned:
    """The paper's: the same learned ε₀ for every problem."""

    epsilon: float
    constants: Constants
    phases: int

    def __call__(self, problem: Problem, pixels: int, phases: int) -> tuple[float, Constants]:
        return self.epsilon, self.constants

    def hurried(self, factor: float) -> Schedule:
        raise InputError(
            f"{option('fast')} needs the general model; to shorten the paper's network, give "
            f"{option('phases')}"
        )


@dataclass(frozen=True)
class DownToTheNoise:
    """A wide ε smooths aliasing away as if it were noise, and shrinks to the noise's own scale.

    A start from a pilot has little aliasing left, and gets that scale at once.
    The run ends when the gradient at a pixel is, on average, a small share of that scale.
    """

    config: RidgeConfig
    shrinks: bool = True  # or else ε is the noise's scale throughout
    least_fall: float = 0.0  # of the energy, as a multiple of the tolerance

    @property
    def phases(self) -> int:
        return self.config.phases

    def __call__(self, problem: Problem, pixels: int, phases: int) -> tuple[float, Constants]:
        c, scale, root = self.config, problem.noise, math.sqrt(pixels)
        count = min(round(math.log(scale / c.widest_scale, c.gamma)), phases // PHASES_A_SCALE - 1)
        count *= self.shrinks and problem.start is None
        epsilon = (1 - 1e-9) * scale / c.gamma**count if count > 0 else scale  # rounding adds no shrink
        return epsilon, Constants(
            c.a,
            c.rho,
            c.gamma,
            c.sigma * root,
            0.0,
            True,
            scale,
            c.tolerance * scale * root,
            c.tolerance * self.least_fall,
        )

    def hurried(self, factor: float) -> Schedule:
        return replace(self, config=replace(self.config, tolerance=factor * self.config.tolerance))
