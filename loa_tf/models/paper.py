"""The paper's network: its regulariser, its learned step sizes, and its learned ε₀."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from loa_tf.models.base import Family, Layout, Model, Steps
from loa_tf.models.minimiser import Minimising, by_identity
from loa_tf.models.schedules import Learned
from loa_tf.models.tasks import Task, TaskWeights
from loa_tf.priors.paper.arrays import PaperPrior, scaled_kernel
from loa_tf.settings.config import NetworkConfig
from loa_tf.settings.recipe import AS_MEASURED
from loa_tf.solver.algorithm import Constants, LearnedSteps
from loa_tf.solver.protocols import Prior


def paper_model(c: NetworkConfig, prior: Prior, sizes: np.ndarray, epsilon: float) -> Model:
    """`sizes` holds α, τ and perhaps μ, for each trained phase."""
    steps: Steps = LearnedSteps(*sizes.tolist())
    if c.minimiser_phases:  # our variant `minimiser`; R bends with the norm, and with the activation
        steps = Minimising(by_identity, lambda epsilon: 3 * min(epsilon, c.d) / c.input_gain)
    constants = Constants(c.a, c.rho, c.gamma, c.sigma, c.epsilon_tol, c.safeguard)
    schedule = Learned(epsilon, constants, c.minimiser_phases or steps.trained)
    return Model(prior, steps, schedule, AS_MEASURED, TaskWeights(), c)


def step_sizes(c: NetworkConfig, logs: Sequence[Any], phases: Any, xp: Any = np) -> list:
    """α, τ and perhaps μ, from the variables. `xp` is NumPy or `keras.ops`."""
    alpha, beta, *momentum = (xp.exp(each)[:phases] for each in logs)
    return [alpha, alpha * beta / (alpha + beta) if c.tied_steps else beta, *momentum]


def least_log_epsilon(c: NetworkConfig) -> float:
    """An ε₀ that met the stop would end every run after one phase, and never recover."""
    return math.log(1.001 * c.epsilon_tol / c.sigma) if c.epsilon_tol else -math.inf


def _layout(c: NetworkConfig, tasks: Sequence[Task]) -> Layout:
    own = {"log_alpha": (c.phases,), "log_tau": (c.phases,), "log_epsilon": (), "omega": (len(tasks),)}
    layers = {"": own | ({"log_beta": (c.phases,)} if c.beta_start else {}) | {"stair": ()}}
    for n in range(c.depth):
        shape = (c.kernel_size, c.kernel_size, c.filters if n else 1, c.filters)
        name = f"layers/regulariser/convolutions/complex_conv2d{f'_{n}' if n else ''}"
        layers[name] = {f"real {n}": shape, f"imag {n}": shape}
    return layers


def _build(c: NetworkConfig, w: dict[str, np.ndarray], fused: bool) -> Model:
    gains = [(c.input_gain, c.mean_gain), *[(1.0, 1.0)] * (c.depth - 1)]
    kernels = [scaled_kernel(w[f"real {n}"], w[f"imag {n}"], *gains[n]) for n in range(c.depth)]
    logs = [w[name] for name in ("log_alpha", "log_tau", "log_beta") if name in w]
    sizes = np.array(step_sizes(c, logs, int(w["stair"])))
    return paper_model(c, PaperPrior(c, kernels, fused), sizes, float(np.exp(w["log_epsilon"])))


def _describe(c: NetworkConfig) -> dict[str, str]:
    layers = f"{c.depth} complex convolutions, {c.filters} filters of {c.kernel_size}x{c.kernel_size}"
    phases = {"phases": f"at most {c.minimiser_phases} quasi-Newton steps, towards the energy's minimiser"}
    return (phases if c.minimiser_phases else {}) | {
        "network": f"{layers}, safeguard {'on' if c.safeguard else 'off'}"
    }


PAPER = Family("LOANet", NetworkConfig(), AS_MEASURED, _layout, _build, _describe, ("adaptable",))
