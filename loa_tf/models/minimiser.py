"""The variant `minimiser`, which the paper does not have: its energy, taken all the way to a minimiser.

Quasi-Newton steps replace the learned ones. The tests and the safeguard of Algorithm 1 stay.
"""

import numpy as np

from loa_tf.physics.fourier import deconvolution
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.linear import Map
from loa_tf.solver.protocols import Prior, SpectralOperator
from loa_tf.solver.quasi_newton import QuasiNewton
from loa_tf.solver.response import Hessian

ADJOINT_STEPS, ADJOINT_DAMPING = 15, 0.002


def rule(operator: SpectralOperator, weight: float) -> QuasiNewton:
    """The steps of one run."""
    return QuasiNewton(_preconditioner(operator, weight), 1 / operator.norm_bound**2)


def response(
    c: NetworkConfig,
    operator: SpectralOperator,
    prior: Prior,
    weight: float,
    epsilon: float,
    x: np.ndarray,
    b: np.ndarray,
) -> np.ndarray:
    """H⁻¹b, roughly, for φ's Hessian H at x."""
    bend = 3 * min(epsilon, c.d) / c.input_gain  # R bends with the norm, and with the activation
    hessian = Hessian(operator, prior, weight, epsilon, bend)
    return hessian.solve(x, b, ADJOINT_STEPS, ADJOINT_DAMPING, _preconditioner(operator, weight))


def _preconditioner(operator: SpectralOperator, weight: float) -> Map:
    """The inverse of φ's Hessian, if R's were the identity. That is about its size in a trained network."""
    return deconvolution(operator.spectrum() + weight)
