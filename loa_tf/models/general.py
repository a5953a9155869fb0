"""The `general` model: Algorithm 1 with quasi-Newton steps, on a prior whose scale is the noise's."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from loa_tf.models.base import Model
from loa_tf.models.paper import PHASES_FOR_TOLERANCE
from loa_tf.models.tasks import Task, choose_weight
from loa_tf.physics.fourier import deconvolution
from loa_tf.physics.masks import mask_family
from loa_tf.settings.config import RidgeConfig
from loa_tf.solver.algorithm import Constants, Step, run
from loa_tf.solver.energy import Energy
from loa_tf.solver.protocols import Array, Prior, SpectralOperator
from loa_tf.solver.quasi_newton import QuasiNewton
from loa_tf.solver.response import Hessian

ANY_SCAN = Task("any", "any", 1.0)
USUAL_WEIGHT = 0.25  # the task weight at which the prior counts once, which leaves room on both sides
NARROWEST_SCALE = 5e-4  # of the peak, as are all scales
WIDEST_AFTER_PILOT = 0.008  # a run that starts from a rough image has little aliasing left to remove
PHASES_A_SCALE = 10  # a run of few phases starts from a narrower scale, so that it reaches the last
FLATNESS = 0.3  # the share of a flat image's curvature that the preconditioner expects of the prior
DAMPING = 0.04


class SpectralPrior(Prior, Protocol):
    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """The greatest curvature of R at each frequency, (real or imaginary, H, W) in the FFT's order."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralModel(Model):
    """Its first task stands for any scan. Others come from adaptation, and serve scans of their own kind."""

    config: RidgeConfig
    plain: SpectralPrior  # `prior` on NumPy arrays; the same object, unless that is a Keras layer

    def weight_for(self, mask: np.ndarray, noise: float | None = None, coils: int = 1) -> tuple[float, str]:
        if len(self.tasks) > 1:
            kind = mask_family(mask), coils > 1
            fit = [n for n, task in enumerate(self.tasks) if (task.family, task.coils > 1) == kind]
            if fit:
                return choose_weight([self.tasks[n] for n in fit], self.task_weights[fit], mask, noise, coils)
        weight = float(self.task_weights[0]) if self.tasks else USUAL_WEIGHT
        return weight, f"task weight {weight:.4f}, the usual one"

    def descend(
        self,
        operator: SpectralOperator,
        y: np.ndarray,
        weight: float,
        scale: float,
        phases: int | None = None,
        tolerance: float | None = None,
        start: np.ndarray | None = None,
    ) -> Iterator[Step]:
        """Run on data whose zero-filled image has a peak of 1, while ε shrinks to `scale`.

        A wide ε smooths aliasing away as if it were noise. Given neither `phases` nor a `tolerance`, the run
        ends when the gradient at a pixel is, on average, a small share of `scale`.
        """
        c = self.config
        energy = Energy(self.place(operator), y, self.prior, weight / USUAL_WEIGHT)
        shape = tuple(energy.zero_filled.shape)[-2:]
        root_pixels = math.sqrt(math.prod(shape))
        settled = 0.0 if phases or tolerance else c.tolerance * scale * root_pixels
        constants = Constants(c.a, c.rho, c.gamma, c.sigma * root_pixels, 0.0, True, scale, settled)

        phases = phases or (PHASES_FOR_TOLERANCE if tolerance else c.phases)
        widest = c.widest_scale if start is None else WIDEST_AFTER_PILOT
        shrinks = min(round(math.log(scale / widest, c.gamma)), phases // PHASES_A_SCALE - 1)
        epsilon = (1 - 1e-9) * scale / c.gamma**shrinks if shrinks > 0 else scale  # rounding adds no shrink

        curvature = energy.weight * self.plain.spectrum(shape)
        safe_step = 1 / float(operator.norm_bound**2 + curvature.max())
        rule = QuasiNewton(preconditioner(operator, curvature), safe_step)
        return run(energy, energy.start(epsilon, start), rule, constants, phases, tolerance or 0.0)

    def response(
        self, operator: SpectralOperator, weight: float, scale: float, x: np.ndarray, b: np.ndarray
    ) -> np.ndarray:
        """H⁻¹b, roughly, for φ's Hessian H at x. Training follows it."""
        c, weight = self.config, weight / USUAL_WEIGHT
        precondition = preconditioner(operator, weight * self.plain.spectrum(x.shape[-2:]))
        hessian = Hessian(operator, self.plain, weight, scale, 10 * scale)
        return hessian.solve(x, b, c.adjoint_steps, c.adjoint_damping, precondition)


def preconditioner(operator: SpectralOperator, curvature: np.ndarray) -> Callable[[Array], Array]:
    """The inverse of φ's Hessian, if that were a convolution. `curvature` is the prior's spectrum."""
    return deconvolution(operator.spectrum() + FLATNESS * curvature.mean(0) + DAMPING)
