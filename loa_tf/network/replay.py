"""A run of Algorithm 1 as a differentiable function of its parameters.

Decisions are constant almost everywhere, so they have no gradient. Once they are known, every branch is

    x⁺ = x − s ∇f(x) − t sigmoid(ω) ∇R_ε(x − r ∇f(x))

with (r, s, t) = (α, α, τ) for the learned step, (0, ρᵏα, ρᵏα) for the safeguard, and zeros after the stop.
With momentum, a learned step first moves x to x + β(x − x₋).
Gradient tapes thus meet no branch and no loop, which TensorFlow cannot differentiate twice around a custom
gradient, and they pay nothing for the acceptance tests. `fused_replay.py` is this on the fused path.
"""

from collections.abc import Callable
from typing import NamedTuple

from loa_tf._support.runtime import tf
from loa_tf.network.data_term import squared_norm, times
from loa_tf.network.energy import BatchEnergy
from loa_tf.network.history import History
from loa_tf.solver.trace import Branch


class StepSizes(NamedTuple):
    """Those of each trained phase. The paper's network has no momentum β."""

    alpha: tf.Tensor
    tau: tf.Tensor
    beta: tf.Tensor | None = None

    def map(self, function: Callable[[tf.Tensor], tf.Tensor]) -> "StepSizes":
        return StepSizes(*(function(sizes) for sizes in self if sizes is not None))


def coefficients(weight: tf.Tensor, epsilon: tf.Tensor, sizes: StepSizes, history: History) -> tf.Tensor:
    """β, r, s, t sigmoid(ω) and ε, as (phases, images, 5)."""
    learned, guarded = (tf.cast(history.took(b), epsilon.dtype) for b in (Branch.LEARNED, Branch.SAFEGUARD))
    alpha, tau, beta = sizes.map(lambda each: each[:, None])
    fallback = guarded * history.backtrack * alpha
    r, s, t = learned * alpha, learned * alpha + fallback, learned * tau + fallback
    momentum = tf.zeros_like(r) if beta is None else learned * beta
    return tf.stack([momentum, r, s, t * weight, _epsilons(epsilon, history)[:-1]], -1)


def replay(energy: BatchEnergy, history: History, coefficients: tf.Tensor, most: int) -> tf.Tensor:
    """x₀ … x_most. Phases that `history` lacks run on no image, so one graph serves every stair."""
    phases, images = tf.unstack(tf.shape(history.branch), 2)
    iterates = [history.x[0]]
    for n in range(most):
        count, row = tf.where(n < phases, images, 0), tf.minimum(n, phases - 1)
        x, finished = tf.split(iterates[-1], [count, images - count])
        beta, r, s, t, epsilon = tf.unstack(coefficients[row, :count], 5, -1)
        if energy.regulariser.config.beta_start and n:
            x += times(beta, x - iterates[-2][:count])
        grad_f = energy.data.first(count).value_and_gradient(x)[1]
        x = x - times(s, grad_f) - times(t, energy.grad_r(x - times(r, grad_f), epsilon))
        # The value is the solver's own: long steps would amplify a difference in rounding, phase by phase.
        x = history.x[row + 1, :count] + (x - tf.stop_gradient(x))
        iterates.append(tf.concat([x, finished], 0))
    return tf.stack(iterates)


def excess_rise(
    energy: BatchEnergy,
    epsilon: tf.Tensor,
    sizes: StepSizes,
    history: History,
    iterates: tf.Tensor,
    margin: float,
) -> tf.Tensor:
    """Σ over phases of max(0, φ(u) − φ(x) + margin ‖u − x‖²), for each image.

    A rejected learned step gives its τ no gradient, so only this term can bring it back. It is computed for
    the phases at which it is not zero, and for no others.
    """
    pairs = tf.where((history.rise > -margin) & ~history.took(Branch.STOPPED))
    phase, image = pairs[:, 0], pairs[:, 1]
    energy, epsilons = energy.take(image), tf.gather_nd(_epsilons(epsilon, history), pairs)
    alpha, tau, beta = sizes.map(lambda each: tf.gather(each, phase))

    x = start = tf.gather_nd(iterates, pairs)
    phi, grad_f = energy.at(x, epsilons)
    if beta is not None:
        x += times(beta, x - tf.gather_nd(iterates, tf.maximum(pairs - [1, 0], 0)))
        grad_f = energy.data.value_and_gradient(x)[1]
    z = x - times(alpha, grad_f)
    u = z - times(tau * energy.weight, energy.grad_r(z, epsilons))
    excess = energy.at(u, epsilons)[0] - phi + margin * squared_norm(u - start)
    return tf.math.unsorted_segment_sum(excess, image, tf.size(epsilon))


def _epsilons(epsilon: tf.Tensor, history: History) -> tf.Tensor:
    """ε₀γᵏ at each phase, as a function of ε₀."""
    return epsilon * (history.epsilon / history.epsilon[0])
