"""A rule for Algorithm 1 with no step sizes to learn: limited-memory BFGS (Liu and Nocedal, 1989)."""

from collections import deque
from collections.abc import Callable

from loa_tf.solver.algorithm import Candidate
from loa_tf.solver.energy import Energy, Point
from loa_tf.solver.protocols import Array, inner

MEMORY = 5
ENOUGH = 0.02  # of the fall that the slope promises; a step that gives less has overshot


class QuasiNewton:
    """u = x − H∇φ(x), where H is learned from the last few steps of this one run.

    `precondition` is a positive definite first guess at H, and `alpha` a step length for the safeguard. Most
    phases evaluate the energy once. A step that overshoots is cut back once, to the low point of a parabola.
    """

    trained = 0

    def __init__(self, precondition: Callable[[Array], Array], alpha: float, memory: int = MEMORY) -> None:
        self.precondition, self.alpha = precondition, alpha
        self.pairs: deque[tuple[Array, Array, Array, float]] = deque(maxlen=memory)
        self.scale = 1.0
        self.last: Array | None = None  # the preconditioned gradient at the previous point

    def __call__(self, energy: Energy, t: int, p: Point, previous: Point) -> Candidate:
        d = self.precondition(p.grad_phi)
        if p is previous:
            self.pairs.clear()
        elif p.epsilon == previous.epsilon:
            self._remember(p.x - previous.x, p.grad_phi - previous.grad_phi, d - self.last)
        self.last = d

        q, d, shares = 1 * p.grad_phi, 1 * d, []  # copies, to be changed in place
        for s, y, preconditioned_y, curvature in reversed(self.pairs):
            share = inner(s, q) / curvature
            q -= share * y
            d -= share * preconditioned_y
            shares.append(share)
        d *= self.scale
        for (s, y, _, curvature), share in zip(self.pairs, reversed(shares), strict=True):
            d += (share - inner(y, d) / curvature) * s
        u, slope = energy.at(p.x - d, p), inner(p.grad_phi, d)
        if u.phi - p.phi > -ENOUGH * slope and slope > 0:
            u = energy.at(p.x - max(0.1, slope / (2 * (u.phi - p.phi + slope))) * d, p)
        return Candidate(u, self.alpha)

    def _remember(self, s: Array, y: Array, preconditioned_y: Array) -> None:
        """Keep a step s and the gradient's change y, unless φ is concave along it."""
        curvature, size = inner(s, y), inner(y, preconditioned_y)
        if curvature > 0 and size > 0:
            self.pairs.append((s, y, preconditioned_y, curvature))
            self.scale = curvature / size
