"""A run of Algorithm 1 as a differentiable function of its parameters.

Decisions are constant almost everywhere, so they have no gradient. Once they are known, every branch is

    x⁺ = x − s ∇f(x) − t sigmoid(ω) ∇R_ε(x − r ∇f(x))

with (r, s, t) = (α, α, τ) for the learned step, (0, ρᵏα, ρᵏα) for the safeguard, and zeros after the stop.
With momentum, a learned step first moves x to x + β(x − x₋).
Gradient tapes thus meet no branch and no loop, which TensorFlow cannot differentiate twice around a custom
gradient, and they pay nothing for the acceptance tests.
"""

from collections.abc import Callable, Sequence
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


def replay(
    energy: BatchEnergy, epsilon: tf.Tensor, sizes: StepSizes, history: History, most: int
) -> list[tf.Tensor]:
    """x₀ … x_most. Phases that `history` lacks run on no image, so one graph serves every stair."""
    phases, images = tf.unstack(tf.shape(history.steps.branch), 2)
    learned, guarded = (
        tf.cast(history.steps.branch == int(branch), epsilon.dtype)
        for branch in (Branch.LEARNED, Branch.SAFEGUARD)
    )
    alpha, tau, beta = sizes.map(lambda each: each[:phases, None])
    fallback = guarded * history.steps.backtrack * alpha
    r, s, t = learned * alpha, learned * alpha + fallback, (learned * tau + fallback) * energy.weight
    numbers = tf.stack([r, s, t, _epsilons(epsilon, history)[:-1]], 1)

    iterates = [energy.data.zero_filled()]
    for n in range(most):
        count, row = tf.where(n < phases, images, 0), tf.minimum(n, phases - 1)
        x, finished = tf.split(iterates[-1], [count, images - count])
        r, s, t, epsilon = tf.unstack(numbers[row, :, :count], 4)
        if beta is not None and n:
            x += times(learned[row, :count] * beta[row], x - iterates[-2][:count])
        grad_f = energy.data.first(count).value_and_gradient(x)[1]
        grad_r = energy.grad_r(x - times(r, grad_f), epsilon, known=history.grad_r[row, :count])
        iterates.append(tf.concat([x - times(s, grad_f) - times(t, grad_r), finished], 0))
    return iterates


def excess_rise(
    energy: BatchEnergy,
    epsilon: tf.Tensor,
    sizes: StepSizes,
    history: History,
    iterates: Sequence[tf.Tensor],
    margin: float,
) -> tf.Tensor:
    """Σ over phases of max(0, φ(u) − φ(x) + margin ‖u − x‖²), for each image.

    A rejected learned step gives its τ no gradient, so only this term can bring it back. It is computed for
    the phases at which it is not zero, and for no others.
    """
    pairs = tf.where((history.steps.rise > -margin) & (history.steps.branch != int(Branch.STOPPED)))
    phase, image = pairs[:, 0], pairs[:, 1]
    energy, epsilons = energy.take(image), tf.gather_nd(_epsilons(epsilon, history), pairs)
    alpha, tau, beta = sizes.map(lambda each: tf.gather(each, phase))

    def gathered(each_phase: Sequence[tf.Tensor]) -> tf.Tensor:
        return tf.concat([tf.gather(x, image[phase == n]) for n, x in enumerate(each_phase)], 0)

    x = start = gathered(iterates[:-1])
    phi, grad_f = energy.at(x, epsilons)
    if beta is not None:
        x += times(beta, x - gathered([iterates[0], *iterates[:-2]]))
        grad_f = energy.data.value_and_gradient(x)[1]
    z = x - times(alpha, grad_f)
    u = z - times(tau * energy.weight, energy.grad_r(z, epsilons))
    excess = energy.at(u, epsilons)[0] - phi + margin * squared_norm(u - start)
    return tf.math.unsorted_segment_sum(excess, image, tf.size(epsilon))


def _epsilons(epsilon: tf.Tensor, history: History) -> tf.Tensor:
    """ε₀γᵏ at each phase, as a function of ε₀."""
    return epsilon * (history.epsilon / history.epsilon[0])
