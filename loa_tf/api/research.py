"""The solver and the priors on their own, for your own operator, prior or algorithm."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.threads import one_blas_thread
from loa_tf.api.arguments import finite_numbers
from loa_tf.models.base import Trained
from loa_tf.models.general import general_model
from loa_tf.models.minimiser import Minimising, by_identity
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.models.tasks import USUAL_WEIGHT
from loa_tf.priors.classical import CLASSICAL
from loa_tf.priors.combined import Scaled
from loa_tf.recon.any_operator import AnyOperator
from loa_tf.recon.methods import DEFAULT_MODEL, runnable
from loa_tf.recon.phase import slow_phase
from loa_tf.recon.pilot import for_pilots, narrowed
from loa_tf.settings.config import RidgeConfig
from loa_tf.settings.options import check_arguments
from loa_tf.settings.recipe import PilotConstants
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.protocols import Prior, norm
from loa_tf.solver.record import Solution


def load_prior(model: Trained | str | Path = DEFAULT_MODEL, backend: str = "auto") -> Prior:
    """A model's prior, or that of "tv" or "sense", as a function of complex NumPy images (..., H, W).

    `prior(x, epsilon)` gives R and ∇R = ∂R/∂Re x + i ∂R/∂Im x. For `general` and "tv", `epsilon` is the size
    of the noise, in the units of x.
    """
    method = model if isinstance(model, str) and model in CLASSICAL else "learned"
    return runnable(model, method, backend).prior


def solve(
    operator: Any,
    y: np.ndarray,
    model: Trained | str | Path = DEFAULT_MODEL,
    prior: Callable | None = None,
    noise: float | None = None,
    *,
    shape: Sequence[int] | None = None,
    weight: float | None = None,
    phases: int | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Lower ½‖Ax − y‖² + R(x) by Algorithm 1, for any linear A.

    Args:
        operator: A, from an image (..., H, W) to `y`: one of `loa_tf.operators`, any object with `forward(x)`
            and `adjoint(y)`, a SigPy `Linop`, or a SciPy `LinearOperator`. Its adjoint is checked, and its
            `norm_bound` is estimated if it has none.
        y: The measurements, in any units.
        model: As for `reconstruct`.
        prior: Your own R in place of the model: a function like those of `load_prior`, or a Keras model that
            gives an image's energy. It sees x in the units of `y`, and counts once.
        noise: The standard deviation of a sample. The default is to estimate it.
        shape: The image's, for a SciPy operator.
        weight: As for `reconstruct`.
        phases: As for `reconstruct`.
        tolerance: As for `reconstruct`.

    Returns:
        The `image`, which is real if `y` and Aᴴy are, and the `trace` in the units of `y`.
    """
    check_arguments(noise=noise, weight=weight, phases=phases, tolerance=tolerance)
    y, ready = finite_numbers(y, "y"), runnable(model)
    a = AnyOperator(operator, y, shape, ready.dtype if prior is None else np.result_type(y, np.complex64))
    problem, c = Problem(a, y).normalised(a.dtype), ready.recipe.pilot or PilotConstants()
    # The unit of y; that of x is less by the gain.
    size, as_complex = problem.unit or 1.0, 2 ** (a.is_real / 2)
    if noise is None:
        scale, wider, quick = (
            max(as_complex * a.floor(problem.y), c.narrowest),
            np.inf,
            for_pilots(runnable()),
        )
        while c.narrowest < scale < wider / 3:
            x = quick.solve(
                replace(problem, noise=(wider := scale), unit=1.0), USUAL_WEIGHT, Stop(c.lone_phases)
            ).image
            scale = narrowed(scale, as_complex * (a.forward(x) - problem.y)[problem.y != 0], x, c)
    else:
        scale = noise / size * as_complex
    problem = replace(problem, noise=max(scale, c.narrowest), unit=size / a.gain)

    if prior is not None:
        ready = general_model(ridges := RidgeConfig(), Scaled(_own(prior, a), problem.unit, size**-2))
        if not hasattr(prior, "spectrum"):  # only our own priors are known to fall when ε shrinks
            _check_gradient(ready.prior, a.adjoint(problem.y), problem.noise)
            ready = replace(
                ready, steps=Minimising(by_identity), schedule=DownToTheNoise(ridges, shrinks=False)
            )
    elif ready.recipe.pilot and not a.is_real:  # its prior expects nearly real images
        phase = slow_phase(a.adjoint(problem.y), np.full(2, ready.recipe.phase.reach))
        ready = replace(ready, prior=Scaled(ready.prior, phase.conj()))
    covered = np.fft.fftshift(a.spectrum().reshape(-1, *a.shape[-2:])[0]) > 0.5
    with one_blas_thread():
        x, trace = ready.for_mask(covered).solve(
            problem, weight or ready.weight_for(covered, scale)[0], Stop(phases, tolerance)
        )

    energy, slope, epsilon = (
        trace.energy * size**2,
        trace.gradient_norm * size * a.gain,
        trace.epsilon * problem.unit,
    )
    trace = trace._replace(energy=energy, gradient_norm=slope, epsilon=epsilon)
    return Solution((x.real if a.is_real else x).reshape(a.shape), trace)


def _own(prior: Any, a: AnyOperator) -> Prior:
    """A user's prior, which sees the image as their operator does."""
    if hasattr(prior, "spectrum"):
        return prior
    if hasattr(prior, "trainable_weights"):
        from loa_tf.priors.layers import energy_model

        prior = energy_model(prior)

    if not callable(prior):
        raise InputError("a prior is a function or a Keras model; `load_prior` gives one for a model's name")

    def checked(x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        match prior((x.real if a.is_real else x).reshape(a.shape).copy(), epsilon):
            case (value, gradient) if np.shape(gradient) == a.shape and not np.isnan(
                value + np.sum(gradient)
            ):
                return np.real(np.sum(value)), np.reshape(gradient, x.shape)
        raise InputError(f"the prior must give a number and its gradient of {a.shape}, with no NaN")

    return checked


def _check_gradient(prior: Prior, x: np.ndarray, epsilon: float) -> None:
    """By central differences. A long step may cross a bend, and a short one may be lost in rounding."""
    if slope := norm(g := prior(x, epsilon)[1]):
        steps = (share * norm(x) / slope for share in (1e-2, 1e-4))
        ratios = (
            (prior(x + h * g, epsilon)[0] - prior(x - h * g, epsilon)[0]) / (2 * h * slope**2) for h in steps
        )
        if x.any() and not any(0.7 < ratio < 1.3 for ratio in ratios):
            warnings.warn("the prior's gradient is not ∂R/∂Re x + i ∂R/∂Im x of its value", stacklevel=3)
