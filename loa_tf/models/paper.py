"""The paper's network, ready to run: Algorithm 1 with learned step sizes and the learned regulariser."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loa_tf.models import minimiser
from loa_tf.models.base import Model
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.algorithm import Constants, LearnedSteps, Step, run
from loa_tf.solver.energy import Energy
from loa_tf.solver.protocols import Array, Prior, SpectralOperator

PHASES_FOR_TOLERANCE = 1000  # the cap when only a tolerance is given


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperModel(Model):
    config: NetworkConfig
    steps: LearnedSteps
    epsilon: float  # ε₀

    def descend(
        self,
        operator: SpectralOperator,
        y: np.ndarray,
        weight: float,
        phases: int | None = None,
        tolerance: float | None = None,
    ) -> Iterator[Step]:
        """Run on data whose zero-filled image has a peak of 1. `phases` defaults to the trained ones."""
        c = self.config
        energy = Energy(self.place(operator), y, self.prior, weight)
        if energy.zero_filled.shape[0] == 2:
            energy.prior = _unfolded(self.prior)
        phases = phases or (PHASES_FOR_TOLERANCE if tolerance else c.minimiser_phases or self.steps.trained)
        rule = minimiser.rule(operator, energy.weight) if c.minimiser_phases else self.steps
        constants = Constants(c.a, c.rho, c.gamma, c.sigma, c.epsilon_tol, c.safeguard)
        return run(energy, energy.start(self.epsilon), rule, constants, phases, tolerance or 0.0)


def _unfolded(prior: Prior) -> Prior:
    """The prior of two images from two sets of maps. It sees them side by side, as the object lay."""

    def evaluate(x: Array, epsilon: float) -> tuple[float, Array]:
        half = x.shape[-1] // 2
        value, gradient = prior(np.roll(np.concatenate(np.asarray(x), 1), -half, -1)[None], epsilon)
        return value, np.stack(np.hsplit(np.roll(gradient[0], half, -1), 2))

    return evaluate
