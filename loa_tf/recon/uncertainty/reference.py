"""The slow reference for `posterior.walk`: Hamiltonian Monte Carlo, by `tfp.mcmc`.

Its chain is long, and Metropolis' test removes the error of its steps. No reconstruction imports it.
"""

from collections.abc import Callable

import numpy as np

from loa_tf._support.runtime import tf, tfp
from loa_tf.files.series import checked_volume
from loa_tf.models.base import Trained
from loa_tf.physics.coils.mixing import combine_coils
from loa_tf.recon.joint import Joint
from loa_tf.recon.pilot import prepared
from loa_tf.recon.uncertainty.pixels import error_terms
from loa_tf.settings.recipe import PosteriorConstants
from loa_tf.solver.energy import Energy

LEAPS = 10  # steps of one proposal
WARM_UP = 40  # proposals that tune the step and are dropped


def sampled_error_map(kspace: np.ndarray, network: Trained, draws: int = 200) -> np.ndarray:
    """The error map of one slice, (H, W) or (coils, H, W), with the chain in place of the walk.

    Where the data leave much open, as one coil under lines does, the chain needs several hundred `draws`.
    """
    model = network.snapshot()
    scan = checked_volume(kspace.reshape(1, -1, *kspace.shape[-2:]), None, None, None)
    m, weight = prepared(model, scan), model.weights.unit
    joint, samples = Joint(model, [m]), scan.kspace[0] / m.coils.unit
    z = joint.solve(weight).image
    chain = sampled(joint.model.energy(joint.problem, weight), m.noise, z, draws)
    x, *chain = (joint.part(each, 0) for each in (z, *chain))
    image = combine_coils(m.samplings[0].restored(m.coils.seen(x), samples))
    terms = error_terms(m, 0, x, chain, samples, None, model.recipe.posterior)
    return terms.of(image, model.recipe.error).expected


def sampled(energy: Energy, noise: float, x: np.ndarray, count: int = 200, seed: int = 0) -> list[np.ndarray]:
    """`count` draws, each less the minimiser x."""
    mcmc, variance, least = tfp().mcmc, PosteriorConstants.cold * noise**2 / 2, energy.start(noise, x)

    def on_arrays(moved: np.ndarray) -> tuple[np.float64, np.ndarray]:
        point = energy.at(x + moved, least)
        return np.float64(point.phi - least.phi), point.grad_phi

    @tf.custom_gradient
    def rise(moved: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        """φ(x + moved) − φ(x)."""
        value, slope = tf.numpy_function(on_arrays, [moved], [tf.float64, moved.dtype])
        value, slope = tf.ensure_shape(value, ()), tf.ensure_shape(slope, x.shape)
        return value, lambda upstream: tf.cast(upstream, moved.dtype) * slope

    def log_density(parts: tf.Tensor) -> tf.Tensor:
        return -rise(tf.cast(tf.complex(*tf.unstack(variance**0.5 * parts)), x.dtype)) / variance

    @tf.function(autograph=False)
    def chain() -> tf.Tensor:
        leaps = mcmc.HamiltonianMonteCarlo(log_density, tf.constant(0.05, tf.float64), LEAPS)
        kernel = mcmc.DualAveragingStepSizeAdaptation(leaps, WARM_UP)
        start = tf.random.stateless_normal((2, *x.shape), (seed, 1), stddev=0.5, dtype=tf.float64)
        return mcmc.sample_chain(
            count, start, kernel=kernel, num_burnin_steps=WARM_UP, trace_fn=None, seed=(seed, 0)
        )

    parts = chain().numpy() * noise / 2**0.5
    return list((parts[:, 0] + 1j * parts[:, 1]).astype(x.dtype))
