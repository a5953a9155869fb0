"""Algorithm 1 of Bian, Chen, Ye and Zhang (2021). Every test and every decision is one image's own.

Nothing here is differentiated. Training takes the decisions from here and differentiates `replay`.
"""

from collections.abc import Callable
from typing import NamedTuple

from loa_tf._support.runtime import tf
from loa_tf.network.energy import Energy, Point, redo, take
from loa_tf.physics.data_term import squared_norm, times
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.trace import Branch

SHORTEST_STEP = 1e-6  # as a share of α: below it, float32 cannot tell descent from rounding


class StepSizes(NamedTuple):
    """Those of each trained phase, or of one. The paper's network has no momentum β."""

    alpha: tf.Tensor
    tau: tf.Tensor
    beta: tf.Tensor | None = None

    def map(self, function: Callable[[tf.Tensor], tf.Tensor]) -> "StepSizes":
        return StepSizes(*(function(sizes) for sizes in self if sizes is not None))


class Step(NamedTuple):
    """What one phase decided for each image."""

    branch: tf.Tensor
    backtrack: tf.Tensor  # the share of α that the line search kept
    rise: tf.Tensor  # (φ(u) − φ(x)) / ‖u − x‖², which the second test wants below −1/a


def phase(
    energy: Energy, p: Point, previous: Point, sizes: StepSizes, stopped: tf.Tensor, c: NetworkConfig
) -> tuple[Point, Step, tf.Tensor]:
    """One iteration from p. Returns the next point, the decisions, and the ∇R that the step followed."""
    alpha, tau, beta = sizes
    z = p.x - times(alpha, p.grad_f)
    if beta is not None:  # ∇f is affine, so this is the same step from x + β(x − x₋)
        z += times(beta, z - previous.x + times(alpha, previous.grad_f))
    grad_r = energy.grad_r(z, p.epsilon)
    u = energy.at(z - times(tau * energy.weight, grad_r), p.epsilon)

    distance = tf.sqrt(squared_norm(u.x - p.x))
    accepted = (p.grad_norm <= c.a * distance) & descends(p, u, distance, c)
    guarded = ~accepted & ~stopped & c.safeguard

    def safeguard(rows: tf.Tensor) -> tuple[Point, tf.Tensor, tf.Tensor]:
        start = take(p, rows)
        return *line_search(energy.take(rows), start, alpha, c), start.grad_r

    new, backtrack, grad_r = redo((u, tf.ones_like(p.epsilon), grad_r), guarded, safeguard)
    new = redo(new, stopped, lambda rows: take(p, rows))

    def sharpen(rows: tf.Tensor) -> Point:
        return energy.take(rows).smoothed(take(new, rows), c.gamma * take(new.epsilon, rows))

    flat = new.grad_norm < c.sigma * c.gamma * tf.cast(new.epsilon, tf.float64)
    branch = tf.where(
        stopped, int(Branch.STOPPED), tf.where(guarded, int(Branch.SAFEGUARD), int(Branch.LEARNED))
    )
    step = Step(branch, backtrack, tf.math.divide_no_nan(u.phi - p.phi, tf.square(distance)))
    return redo(new, flat & ~stopped, sharpen), step, grad_r


def descends(p: Point, v: Point, distance: tf.Tensor, c: NetworkConfig) -> tf.Tensor:
    """φ(v) − φ(x) ≤ −‖v − x‖² / a."""
    return v.phi - p.phi <= -tf.square(distance) / c.a


def line_search(energy: Energy, p: Point, alpha: tf.Tensor, c: NetworkConfig) -> tuple[Point, tf.Tensor]:
    """v = x − α∇φ(x), with α ← ρα until v descends. An image that finds no such step stays where it is."""

    def attempt(share: tf.Tensor, searching: tf.Tensor, found: tuple) -> tuple:
        rows = tf.where(searching)[:, 0]
        start = take(p, rows)
        v = energy.take(rows).at(start.x - times(share * alpha, start.grad_phi), start.epsilon)
        good = tf.where(descends(start, v, tf.sqrt(squared_norm(v.x - start.x)), c))[:, 0]
        done = take(rows, good)[:, None]
        found = tf.nest.map_structure(
            lambda old, new: tf.tensor_scatter_nd_update(old, done, take(new, good)),
            found,
            (v, share * tf.ones_like(v.epsilon)),
        )
        return c.rho * share, found[1] == 0, found

    return tf.while_loop(
        lambda share, searching, _: tf.reduce_any(searching) & (share >= SHORTEST_STEP),
        attempt,
        (tf.ones_like(alpha), tf.ones_like(p.epsilon, tf.bool), (p, tf.zeros_like(p.epsilon))),
    )[2]


class History(NamedTuple):
    """A run, phase by phase. The first four start with x₀, so they have one row more than the others."""

    f: tf.Tensor
    phi: tf.Tensor
    grad_norm: tf.Tensor
    epsilon: tf.Tensor
    steps: Step
    grad_r: tf.Tensor  # empty unless kept


def run(
    energy: Energy,
    epsilon: tf.Tensor,
    sizes: StepSizes,
    phases: tf.Tensor,
    tolerance: tf.Tensor,
    c: NetworkConfig,
    keep_gradients: bool = False,
) -> tuple[tf.Tensor, History]:
    """Iterate from the zero-filled image. Phases past the end of `sizes` repeat its last entries.

    An image stops once σε < ε_tol, or once ‖∇φ‖ has fallen below `tolerance` times its first value.
    """
    start = energy.at(energy.data.zero_filled(), epsilon)
    points = [_log(value).write(0, value) for value in _summary(start)]
    steps = [_log(tf.zeros_like(epsilon, dtype)) for dtype in (tf.int32, epsilon.dtype, tf.float64)]

    def advance(
        t: tf.Tensor, pair: tuple, stopped: tf.Tensor, points: list, steps: list, kept: tf.TensorArray
    ) -> tuple:
        trained = tf.minimum(t, tf.size(sizes.alpha) - 1)
        current, previous = pair
        p, step, grad_r = phase(energy, current, previous, sizes.map(lambda each: each[trained]), stopped, c)
        stopped |= (c.sigma * p.epsilon < c.epsilon_tol) | (p.grad_norm < tolerance * start.grad_norm)
        points = [log.write(t + 1, value) for log, value in zip(points, _summary(p), strict=True)]
        steps = [log.write(t, value) for log, value in zip(steps, step, strict=True)]
        kept = kept.write(t, grad_r if keep_gradients else grad_r[:0])
        return t + 1, (p, current), stopped, points, steps, kept

    _, (end, _), _, points, steps, kept = tf.while_loop(
        lambda t, pair, stopped, *_: (t < phases) & ~tf.reduce_all(stopped),
        advance,
        (0, (start, start), tf.zeros_like(epsilon, tf.bool), points, steps, _log(start.x)),
        parallel_iterations=1,
    )
    f, phi, grad_norm, epsilon = (log.stack() for log in points)
    return end.x, History(f, phi, grad_norm, epsilon, Step(*(log.stack() for log in steps)), kept.stack())


def _summary(p: Point) -> tuple[tf.Tensor, ...]:
    return p.f, p.phi, p.grad_norm, p.epsilon


def _log(like: tf.Tensor) -> tf.TensorArray:
    return tf.TensorArray(
        like.dtype, 0, dynamic_size=True, infer_shape=False, element_shape=[None] * like.shape.rank
    )
