"""Algorithm 1 of Bian, Chen, Ye and Zhang (2021), for one image.

A phase tries a learned step u. If u fails one of two tests, a line search along −∇φ takes its place, so the
energy falls whatever was learned. Training takes the decisions from here, and then differentiates
`learned_step` in `network/replay.py`.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple, Protocol

from loa_tf.solver.energy import Energy, Point
from loa_tf.solver.protocols import Array, norm
from loa_tf.solver.trace import Branch

SHORTEST_STEP = 1e-6  # as a share of α: below it, float32 cannot tell descent from rounding
SPAN = 4
MOST_TRIALS = 300  # of a line search, which a ρ next to 1 would otherwise never end


class Constants(NamedTuple):
    """The paper's constants, and three additions that its network leaves at zero."""

    a: float
    rho: float
    gamma: float
    sigma: float
    epsilon_tol: float
    safeguard: bool = True
    epsilon_floor: float = 0.0  # ε shrinks no further, and a tolerance counts only once it is here
    gradient_tol: float = 0.0  # stop once ‖∇φ‖ is below it
    fall_tol: float = 0.0  # or once `SPAN` phases take less than this share off φ


class Candidate(NamedTuple):
    u: Point
    alpha: float  # where the line search starts, should u fail


class Rule(Protocol):
    """Where candidates come from. The proof holds for any rule whose α stays away from zero."""

    @property
    def trained(self) -> int:
        """The number of phases after which the rule no longer changes."""

    def __call__(self, energy: Energy, t: int, p: Point, previous: Point) -> Candidate: ...


def learned_step(
    x: Array, grad_f: Array, grad_r: Callable[[Array], Array], alpha: Any, tau: Any, momentum: Any = None
) -> Array:
    """The paper's u. The solver calls this on one image, and training on a batch under its tapes.

    `grad_r` is ∇R_ε, and `tau` includes the task weight. The paper has no `momentum`: (μ, x₋, ∇f(x₋)).
    """
    z = x - alpha * grad_f
    if momentum:  # ∇f is affine, so this is the same step from x + μ(x − x₋)
        mu, x_before, grad_f_before = momentum
        z = z + mu * (z - x_before + alpha * grad_f_before)
    return z - tau * grad_r(z)


@dataclass(frozen=True)
class LearnedSteps:
    """The paper's rule, with α, τ and perhaps μ for each trained phase. Later phases repeat the last."""

    alpha: Sequence[float]
    tau: Sequence[float]
    mu: Sequence[float] = ()

    @property
    def trained(self) -> int:
        return len(self.alpha)

    def begin(self, energy: Energy) -> Rule:
        return self

    def __call__(self, energy: Energy, t: int, p: Point, previous: Point) -> Candidate:
        t = min(t, self.trained - 1)
        alpha, tau = self.alpha[t], self.tau[t] * energy.weight
        momentum = self.mu and (self.mu[t], previous.x, previous.grad_f)
        u = learned_step(p.x, p.grad_f, lambda z: energy.prior(z, p.epsilon)[1], alpha, tau, momentum)
        return Candidate(energy.at(u, p), alpha)


class Step(NamedTuple):
    """What one phase decided."""

    point: Point
    branch: Branch
    backtrack: float = 1.0  # the share of α that the line search kept
    rise: float = 0.0  # (φ(u) − φ(x)) / ‖u − x‖², which the second test wants below −1/a


def phase(energy: Energy, p: Point, candidate: Candidate, c: Constants) -> Step:
    """One iteration from p."""
    u = candidate.u
    distance = norm(u.x - p.x)
    rise = (u.phi - p.phi) / distance**2 if distance else 0.0
    if (p.grad_norm <= c.a * distance and descends(p, u, distance, c)) or not c.safeguard:
        new, branch, share = u, Branch.LEARNED, 1.0
    else:
        new, share = line_search(energy, p, candidate.alpha, c)
        branch = Branch.SAFEGUARD if share else Branch.STALLED

    if new.grad_norm < c.sigma * c.gamma * new.epsilon and new.epsilon > c.epsilon_floor:
        new = energy.smoothed(new, max(c.gamma * new.epsilon, c.epsilon_floor))
    return Step(new, branch, share, rise)


def descends(p: Point, v: Point, distance: float, c: Constants) -> bool:
    """φ(v) − φ(x) ≤ −‖v − x‖² / a."""
    return v.phi - p.phi <= -distance * distance / c.a


def line_search(energy: Energy, p: Point, alpha: float, c: Constants) -> tuple[Point, float]:
    """v = x − α∇φ(x), with α ← ρα until v descends. If rounding hides every such step, x stays."""
    least = energy.least_along(p)
    for share in takewhile(lambda share: share >= SHORTEST_STEP, (c.rho**k for k in range(MOST_TRIALS))):
        if share < 1 and least(share * alpha) > p.phi:  # most trials plainly rise, and need no ∇R
            continue
        v = energy.at(p.x - share * alpha * p.grad_phi, p)
        if descends(p, v, norm(v.x - p.x), c):
            return v, share
    return p, 0.0


def run(
    energy: Energy, start: Point, rule: Rule, c: Constants, phases: int, tolerance: float = 0.0
) -> Iterator[Step]:
    """Yield the start, and then up to `phases` phases.

    The run ends once σε < ε_tol, once ‖∇φ‖ is below `tolerance` times its first value, or once it has
    stalled for good.
    """
    yield Step(start, Branch.START)
    p = previous = start
    small = max(tolerance * start.grad_norm, c.gradient_tol)
    energies = deque([start.phi], SPAN + 1)
    for t in range(phases):
        step = phase(energy, p, rule(energy, t, p, previous), c)
        yield step
        stuck = step.point is p is previous and t + 1 >= rule.trained  # the next phase would repeat this one
        p, previous = step.point, p
        at_floor = p.epsilon <= c.epsilon_floor or not c.epsilon_floor
        energies.append(p.phi)
        is_flat = c.fall_tol and t >= SPAN and energies[0] < (1 + c.fall_tol) * p.phi
        if c.sigma * p.epsilon < c.epsilon_tol or (at_floor and (p.grad_norm < small or is_flat)) or stuck:
            return
