"""The energy of one image: φ_ε(x) = f(x) + w R_ε(x), with f(x) = ½‖Ax − y‖²."""

import math
from collections.abc import Callable
from typing import NamedTuple

from loa_tf.solver.protocols import Array, Operator, Prior, inner, norm

ROUNDING = 1e-5  # as a share of φ, in float32


class Point(NamedTuple):
    """An iterate with all that is known at it, so that no FFT or feature is computed twice."""

    x: Array
    epsilon: float
    f: float
    grad_f: Array
    phi: float
    grad_phi: Array
    grad_norm: float


class Energy:
    """φ for the measurements `y`. `weight` is w, which the paper writes as sigmoid(ω)."""

    def __init__(self, operator: Operator, y: Array, prior: Prior, weight: float) -> None:
        self.operator, self.y, self.prior, self.weight = operator, y, prior, float(weight)
        self.zero_filled = operator.adjoint(y)

    def start(self, epsilon: float, x: Array | None = None) -> Point:
        """The first point: `x`, or else the zero-filled image Aᴴy."""
        x = self.zero_filled if x is None else x
        residual = self.operator.forward(x) - self.y
        grad_f = self.operator.gram(x) - self.zero_filled
        return self._point(x, epsilon, inner(residual, residual) / 2, grad_f)

    def at(self, x: Array, near: Point) -> Point:
        """The point x, under the ε of `near`.

        f is quadratic, so the trapezoid rule gives its change from `near` exactly. That needs only AᴴA, and
        keeps a small change from being lost in the rounding of f itself.
        """
        grad_f = self.operator.gram(x) - self.zero_filled
        step = x - near.x
        f = near.f + (inner(step, grad_f) + inner(step, near.grad_f)) / 2
        return self._point(x, near.epsilon, f, grad_f)

    def least_along(self, p: Point) -> Callable[[float], float]:
        """From s to a lower bound on φ(x − s∇φ) that takes no gradient, if the prior has a `value_alone`.

        f is a parabola along that line. The bound is φ itself, less what rounding may add.
        """
        if not (value := getattr(self.prior, "value_alone", None)):
            return lambda _: -math.inf
        d = p.grad_phi
        slope, bend = inner(p.grad_f, d), inner(d, self.operator.gram(d))

        def least(s: float) -> float:
            f = p.f - s * slope + s * s * bend / 2
            return f + self.weight * value(p.x - s * d, p.epsilon) - ROUNDING * abs(p.phi)

        return least

    def smoothed(self, p: Point, epsilon: float) -> Point:
        """The same iterate under another ε."""
        return self._point(p.x, epsilon, p.f, p.grad_f)

    def _point(self, x: Array, epsilon: float, f: float, grad_f: Array) -> Point:
        r, grad_r = self.prior(x, epsilon)
        grad_phi = grad_f + self.weight * grad_r
        return Point(x, epsilon, f, grad_f, f + self.weight * r, grad_phi, norm(grad_phi))
