"""A run of Algorithm 1 as a differentiable function of its parameters.

Decisions are constant almost everywhere, so they have no gradient. Once they are known, every branch is the
solver's `learned_step`: with α and τ if that was accepted, with ρᵏα twice and ∇R at x for the safeguard,
and with zeros after the stop. Gradient tapes thus meet no branch and no loop, and pay nothing for the tests.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from loa_tf._support.runtime import tf
from loa_tf.network.data_term import DataTerm, scalars, squared_norm
from loa_tf.network.history import History
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.algorithm import learned_step
from loa_tf.solver.trace import Branch


class BatchEnergy(NamedTuple):
    """φ_ε(x) = f(x) + sigmoid(ω) R_ε(x) for each image of a batch, in the form that gradient tapes follow."""

    regulariser: Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]
    data: DataTerm
    weight: tf.Tensor

    def at(self, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """φ_ε(x) and ∇f(x)."""
        f, grad_f = self.data.value_and_gradient(x)
        return f + tf.cast(self.weight, tf.float64) * self.regulariser(x, epsilon)[0], grad_f


def coefficients(
    weight: tf.Tensor, epsilon: tf.Tensor, sizes: Sequence[tf.Tensor], history: History
) -> tf.Tensor:
    """(μ, r, s, t, ε) of x⁺ = w − s ∇f(w) − t ∇R_ε(w − r ∇f(w)), w = x + μ(x − x₋); (phases, images, 5)."""
    learned, guarded = (tf.cast(history.took(b), epsilon.dtype) for b in (Branch.LEARNED, Branch.SAFEGUARD))
    alpha, tau, *mu = (each[:, None] for each in sizes)
    fallback = guarded * history.backtrack * alpha
    r, s, t = learned * alpha, learned * alpha + fallback, learned * tau + fallback
    momentum = learned * mu[0] if mu else tf.zeros_like(r)
    return tf.stack([momentum, r, s, t * weight, _epsilons(epsilon, history)[:-1]], -1)


def replay(c: NetworkConfig, energy: BatchEnergy, history: History, coefficients: tf.Tensor) -> tf.Tensor:
    """x₀ and the iterates. Phases that `history` lacks run on no image, so one graph serves every stair."""
    phases, images = tf.unstack(tf.shape(history.branch), 2)
    iterates, before = [history.x[0]], None
    for n in range(c.phases):
        count, row = tf.where(n < phases, images, 0), tf.minimum(n, phases - 1)
        x, finished = tf.split(iterates[-1], [count, images - count])
        *sizes, epsilon = tf.unstack(coefficients[row, :count], 5, -1)
        mu, _, s, t = (scalars(each, x) for each in sizes)
        learned = scalars(history.took(Branch.LEARNED)[row, :count], x)
        grad_f = energy.data.first(count).value_and_gradient(x)[1]

        def grad_r(z: tf.Tensor) -> tf.Tensor:
            return energy.regulariser(x + learned * (z - x), epsilon)[1]  # noqa: B023  (called at once)

        momentum = c.beta_start and before and (mu, before[0][:count], before[1][:count])
        u, before = learned_step(x, grad_f, grad_r, s, t, momentum), (x, grad_f)
        # The value is the solver's own: long steps would amplify a difference in rounding, phase by phase.
        iterates.append(tf.concat([history.x[row + 1, :count] + (u - tf.stop_gradient(u)), finished], 0))
    return tf.stack(iterates)


def excess_rise(
    energy: BatchEnergy,
    epsilon: tf.Tensor,
    sizes: Sequence[tf.Tensor],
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
    data, weight = tf.nest.map_structure(lambda each: tf.gather(each, image), energy[1:])
    energy, epsilons = (
        BatchEnergy(energy.regulariser, data, weight),
        tf.gather_nd(_epsilons(epsilon, history), pairs),
    )
    alpha, tau, *mu = (tf.gather(each, phase) for each in sizes)

    x, before = (tf.gather_nd(iterates, tf.maximum(pairs - [back, 0], 0)) for back in (0, 1))
    phi, grad_f = energy.at(x, epsilons)
    momentum = mu and (scalars(mu[0], x), before, data.value_and_gradient(before)[1])
    steps = scalars(alpha, x), scalars(tau * weight, x)
    u = learned_step(x, grad_f, lambda z: energy.regulariser(z, epsilons)[1], *steps, momentum)
    excess = energy.at(u, epsilons)[0] - phi + margin * squared_norm(u - x)
    return tf.math.unsorted_segment_sum(excess, image, tf.size(epsilon))


def _epsilons(epsilon: tf.Tensor, history: History) -> tf.Tensor:
    """ε₀γᵏ at each phase, as a function of ε₀."""
    return epsilon * (history.epsilon / history.epsilon[0])
