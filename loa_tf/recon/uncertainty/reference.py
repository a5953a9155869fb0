"""The slow reference for `posterior.walk`: Hamiltonian Monte Carlo on the Keras prior, by `tfp.mcmc`.

Its chain is long, and Metropolis' test removes the error of its steps. No reconstruction imports it.
"""

from collections.abc import Callable

import numpy as np

from loa_tf._support.runtime import tf, tfp
from loa_tf.network.base import Network
from loa_tf.recon.slices import Slices
from loa_tf.recon.solve import solve_measurement
from loa_tf.recon.uncertainty.pixels import error_terms
from loa_tf.recon.uncertainty.posterior import COLD, Draws, with_roughness
from loa_tf.solver.energy import Energy
from loa_tf.solver.problem import Problem

LEAPS = 10  # steps of one proposal
WARM_UP = 40  # proposals that tune the step and are dropped


def sampled_error_map(kspace: np.ndarray, network: Network, draws: int = 200) -> np.ndarray:
    """The error map of one slice, (H, W) or (coils, H, W), with the chain in place of the walk.

    Where the data leave much open, as one coil under lines does, the chain needs several hundred `draws`.
    """
    model, slices = network.snapshot(), Slices(kspace.reshape(1, -1, *kspace.shape[-2:]), None, None)
    m, measured, weight = slices.prepared(0, model), slices.scan.kspace[0], model.weights.unit
    x = solve_measurement(model, m, weight).image
    chain = sampled(
        model.energy(Problem(m.operator, m.kspace), weight), m.scale, x, network.regulariser.value, draws
    )
    return error_terms(m, x, chain, measured, None).of(m.image(x, None, measured)).expected


def sampled(
    energy: Energy, noise: float, x: np.ndarray, value: Callable, count: int = 200, seed: int = 0
) -> Draws:
    """`count` draws about the minimiser x. `value` is that of the Keras layer that is the energy's prior."""
    mcmc, variance = tfp().mcmc, COLD * noise**2 / 2
    grad_f = tf.constant(energy.operator.gram(x) - energy.zero_filled)

    @tf.custom_gradient
    def data_term(moved: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        """f(x + moved) − f(x), by the operator on NumPy arrays."""
        bent = tf.ensure_shape(tf.numpy_function(energy.operator.gram, [moved], moved.dtype), x.shape)
        rise = tf.reduce_sum(tf.cast(tf.math.real(tf.math.conj(moved) * (grad_f + bent / 2)), tf.float64))
        return rise, lambda upstream: tf.cast(upstream, moved.dtype) * (grad_f + bent)

    def log_density(parts: tf.Tensor) -> tf.Tensor:
        moved = tf.cast(tf.complex(*tf.unstack(variance**0.5 * parts)), x.dtype)
        prior = tf.reduce_sum(value(x + moved, tf.constant([noise] * len(x), moved.dtype.real_dtype)))
        return -(data_term(moved) + energy.weight * prior) / variance

    @tf.function(autograph=False)
    def chain() -> tf.Tensor:
        leaps = mcmc.HamiltonianMonteCarlo(log_density, tf.constant(0.05, tf.float64), LEAPS)
        kernel = mcmc.DualAveragingStepSizeAdaptation(leaps, WARM_UP)
        start = tf.random.stateless_normal((2, *x.shape), (seed, 1), stddev=0.5, dtype=tf.float64)
        return mcmc.sample_chain(
            count, start, kernel=kernel, num_burnin_steps=WARM_UP, trace_fn=None, seed=(seed, 0)
        )

    parts = chain().numpy() * noise / 2**0.5
    return with_roughness(energy, noise, x, list((parts[:, 0] + 1j * parts[:, 1]).astype(x.dtype)))
