"""A rule for Algorithm 1 with no step sizes to learn: limited-memory BFGS (Liu and Nocedal, 1989)."""

from collections import deque
from collections.abc import Callable

import numpy as np

from loa_tf.solver.algorithm import Candidate
from loa_tf.solver.energy import Energy, Point
from loa_tf.solver.protocols import Array, inner

MEMORY = 5
ENOUGH = 0.02  # of the fall that the slope promises; a step that gives less has overshot


class QuasiNewton:
    """u = x − H∇φ(x), where H is learned from the last few steps s of this run, and the gradient's changes y.

    `precondition` is P, a positive definite first guess at H, and `alpha` a step length for the safeguard.
    Most phases evaluate the energy once. A step that overshoots is cut back once, to a parabola's low point.

    H∇φ is a combination of P∇φ and of each s and Py. So the two-loop recursion runs on inner products alone,
    and matrix products make the only passes over the stored images.
    """

    trained = 0

    def __init__(self, precondition: Callable[[Array], Array], alpha: float, memory: int = MEMORY) -> None:
        self.precondition, self.alpha, self.memory = precondition, alpha, memory
        self.slots: deque[int] = deque()  # those in use, from the oldest
        self.pairs = np.empty((0, 2, 0))  # s and Py in each slot, flattened
        self.sy, self.ypy = np.zeros((2, memory, memory))  # ⟨s_i, y_j⟩ for i ≤ j, and ⟨y_i, P y_j⟩
        self.scale = 1.0
        self.last: Array | None = None  # P∇φ at the previous point

    def __call__(self, energy: Energy, t: int, p: Point, previous: Point) -> Candidate:
        d = self.precondition(p.grad_phi)
        if p is previous:
            self.slots.clear()
        elif p.epsilon == previous.epsilon:
            self._remember(p.x - previous.x, p.grad_phi - previous.grad_phi, d - self.last)
        self.last = d
        d = self.scale * d
        if self.slots:
            d += self._correction(p.grad_phi)
        u, slope = energy.at(p.x - d, p), inner(p.grad_phi, d)
        if u.phi - p.phi > -ENOUGH * slope and slope > 0:
            u = energy.at(p.x - max(0.1, slope / (2 * (u.phi - p.phi + slope))) * d, p)
        return Candidate(u, self.alpha)

    def _correction(self, gradient: Array) -> Array:
        """What the pairs add to the scaled P∇φ."""
        by_s, by_py = self._products(gradient)
        sy, ypy = (each[: len(by_s), : len(by_s)] for each in (self.sy, self.ypy))
        a, b = np.zeros((2, len(by_s)))
        for i in reversed(self.slots):
            a[i] = (by_s[i] - sy[i] @ a) / sy[i, i]
        by_y = self.scale * (by_py - ypy @ a)
        for i in self.slots:
            b[i] = a[i] - (by_y[i] + b @ sy[:, i]) / sy[i, i]
        factors = np.stack([b, -self.scale * a], 1).astype(self.pairs.real.dtype)
        return (factors.ravel() @ self._rows()).view(self.pairs.dtype).reshape(gradient.shape)

    def _remember(self, s: Array, y: Array, py: Array) -> None:
        """Keep a pair in the place of the oldest, unless φ is concave along it."""
        curvature, size = inner(s, y), inner(y, py)
        if not (curvature > 0 and size > 0):
            return
        if not self.pairs.size:
            self.pairs = np.empty((self.memory, 2, s.size), s.dtype)
        new = len(self.slots) if len(self.slots) < self.memory else self.slots.popleft()
        self.slots.append(new)
        self.pairs[new, 0], self.pairs[new, 1], used = s.ravel(), py.ravel(), len(self.slots)
        self.sy[:used, new], self.ypy[:used, new] = self._products(y)
        self.ypy[new], self.sy[new, new], self.scale = self.ypy[:, new], curvature, curvature / size

    def _products(self, image: Array) -> np.ndarray:
        """Its inner products with each s, and with each Py."""
        return (self._rows() @ self._real(image)).reshape(-1, 2).T.astype(float)

    def _rows(self) -> np.ndarray:
        return self._real(self.pairs[: len(self.slots)]).reshape(2 * len(self.slots), -1)

    def _real(self, images: Array) -> np.ndarray:
        """As one vector of real numbers."""
        return np.asarray(images, self.pairs.dtype).ravel().view(self.pairs.real.dtype)
