"""Small seeded problems for the tests of the network, and their solutions by `reference`."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from loa_tf.models.tasks import Task
from loa_tf.network.model import LOANet
from loa_tf.settings.config import NetworkConfig
from tests import reference

CONFIG = NetworkConfig(
    filters=4,
    depth=3,
    kernel_size=3,
    d=1e-3,
    input_gain=1 / 30,
    mean_gain=1.0,
    safeguard=True,
    a=1e3,
    rho=0.5,
    gamma=0.9,
    sigma=1.0,
    epsilon_tol=1e-5,
)
TASKS = (Task("radial:20", "radial", 0.2), Task("radial:40", "radial", 0.4))


def make_model(
    alpha=(1, 0.8, 1.1), tau=(0.5, 1, 0.7), dtype="float64", backend="keras", regulariser=None, **changes
):
    """A network with random kernels and one phase for each step size."""
    model = LOANet(
        TASKS,
        None,
        regulariser,
        config=replace(CONFIG, phases=len(alpha), **changes),
        backend=backend,
        dtype=dtype,
    )
    randomise(model.regulariser, np.random.default_rng(0))
    model.log_alpha.assign(np.log(alpha))
    model.log_tau.assign(np.log(tau))
    if model.log_beta is not None:
        model.log_beta.assign(model.log_beta - 0.1 * np.arange(len(alpha)))
    model.log_epsilon.assign(np.log(2e-3))
    model.omega.assign([1.0, -1.0])
    return model


def paired(batch):
    """As the trainers take it."""
    return batch, batch["truth"]


def randomise(layer, rng, scale=0.2):
    for variable in layer.trainable_weights:
        variable.assign(scale * rng.standard_normal(variable.shape))


def variables(model):
    """θ, then ω: the order of the trainers' gradients."""
    return [*model.theta, model.omega]


def values(model):
    return [np.array(variable.numpy(), float) for variable in variables(model)]


def complex_kernels(config, parts):
    """The kernels that a list of real and imaginary parts stands for."""
    kernels = [real + 1j * imag for real, imag in zip(parts[::2], parts[1::2], strict=True)]
    mean = kernels[0].mean((0, 1))
    return [config.input_gain * (kernels[0] - mean + config.mean_gain * mean), *kernels[1:]]


def reference_problems(config, parameters, batch):
    """Each image's energy, on data scaled so that the zero-filled image has a peak of 1, and that scale."""
    kernels, weights = (
        complex_kernels(config, parameters[: 2 * config.depth]),
        expit(parameters[-1])[batch["task"]],
    )
    maps = batch.get("maps", np.ones(batch["kspace"].shape))
    for y, *rest, weight in zip(batch["kspace"].astype(complex), batch["mask"], maps, weights, strict=True):
        problem = reference.Problem(y, *rest, kernels, weight, config.d)
        scale = abs(problem.adjoint(y)).max()
        yield replace(problem, y=y / scale), scale


def reference_run(model, batch, parameters=None, phases=None):
    """The images and each one's records. Phases past the trained ones repeat the last step sizes."""
    parameters = parameters or values(model)
    alpha, tau, *beta, epsilon = map(np.exp, parameters[2 * model.config.depth : -1])
    sizes = np.array([alpha, tau, *(beta or [0 * tau])])
    steps = np.minimum(np.arange(phases or model.phases), model.phases - 1)
    runs = [
        (scale, *reference.algorithm_1(problem, *sizes[:, steps], epsilon, model.config))
        for problem, scale in reference_problems(model.config, parameters, batch)
    ]
    return np.array([scale * x for scale, x, _ in runs]), [records for *_, records in runs]
