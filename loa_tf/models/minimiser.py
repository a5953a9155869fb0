"""Steps that go all the way to a minimiser of φ. The tests and the safeguard of Algorithm 1 stay.

Training follows the minimiser, in place of the iterations. There ∇φ(x) = 0, so a change in the weights that
adds δ to ∇φ moves x by −H⁻¹δ, where H is φ's Hessian.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from loa_tf.physics.fourier import deconvolution
from loa_tf.solver.energy import Energy
from loa_tf.solver.linear import Map, conjugate_gradients
from loa_tf.solver.quasi_newton import QuasiNewton

ADJOINT_STEPS, ADJOINT_DAMPING = 15, 0.002
FLATNESS = 0.3  # the share of a flat image's curvature that the preconditioner expects of the prior
DAMPING = 0.04


def by_spectrum(energy: Any) -> tuple[Map, float]:
    """H⁻¹ if H were a convolution, and a step along −∇φ that cannot overshoot."""
    a, curvature = energy.operator, energy.weight * energy.prior.spectrum(energy.zero_filled.shape[-2:])
    usual = getattr(energy.prior, "usual_curvature", None)
    usual = FLATNESS * curvature.mean(0) if usual is None else energy.weight * usual
    inverse = deconvolution(a.spectrum() + usual + DAMPING)
    return inverse, 1 / float(a.norm_bound**2 + curvature.max())


def by_identity(energy: Energy) -> tuple[Map, float]:
    """The same if R's Hessian were the identity. That is about its size in the paper's trained network."""
    return deconvolution(energy.operator.spectrum() + energy.weight), 1 / energy.operator.norm_bound**2


@dataclass(frozen=True)
class Minimising:
    """Quasi-Newton steps, which have nothing to learn."""

    guess: Callable[[Energy], tuple[Map, float]]
    linear_range: Callable[[float], float] = float  # from ε to a change of the pixels that bends ∇R
    adjoint_steps: int = ADJOINT_STEPS
    adjoint_damping: float = ADJOINT_DAMPING
    trained: int = 0

    def begin(self, energy: Energy) -> QuasiNewton:
        return QuasiNewton(*self.guess(energy))

    def response(self, energy: Energy, epsilon: float, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(H + damping)⁻¹ b at x, roughly. The prior's part of H comes from finite differences of ∇R."""
        grad_r = energy.prior(x, epsilon)[1]
        reach = self.linear_range(epsilon) * float(np.finfo(x.dtype).eps) ** (1 / 3)

        def hessian(v: np.ndarray) -> np.ndarray:
            h = reach / float(np.abs(v).max())
            change = energy.prior(x + h * v, epsilon)[1] - grad_r
            return energy.operator.gram(v) + energy.weight / h * change + self.adjoint_damping * v

        return conjugate_gradients(hessian, b, self.adjoint_steps, 1e-8, self.guess(energy)[0])
