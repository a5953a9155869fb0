"""How a minimiser of φ moves when φ changes. Training follows it, in place of the iterations.

At a minimiser ∇φ(x) = 0. A change in the weights that adds δ to ∇φ thus moves x by −H⁻¹δ, where H is φ's
Hessian.
"""

from dataclasses import dataclass

import numpy as np

from loa_tf.solver.linear import Map, conjugate_gradients
from loa_tf.solver.protocols import Operator, Prior


@dataclass(frozen=True)
class Hessian:
    """That of φ_ε. The prior's part comes from finite differences of ∇R."""

    operator: Operator
    prior: Prior
    weight: float
    epsilon: float
    bend: float  # a change of the pixels over which ∇R is far from linear

    def solve(
        self, x: np.ndarray, b: np.ndarray, steps: int, damping: float, precondition: Map
    ) -> np.ndarray:
        """(H + damping)⁻¹ b at x, roughly."""
        grad_r = self._grad_r(x)
        reach = self.bend * float(np.finfo(x.dtype).eps) ** (1 / 3)

        def apply(v: np.ndarray) -> np.ndarray:
            h = reach / float(np.abs(v).max())
            change = self._grad_r(x + h * v) - grad_r
            return self.operator.gram(v) + self.weight / h * change + damping * v

        return conjugate_gradients(apply, b, steps, 1e-8, precondition)

    def _grad_r(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.prior(x, self.epsilon)[1])  # a Keras layer gives a tensor
