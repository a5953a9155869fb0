"""The solver and the priors on their own, for your own operator, prior or algorithm."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.inference.any_operator import AnyOperator
from loa_tf.inference.methods import DEFAULT_MODEL, runnable
from loa_tf.models.base import Trained
from loa_tf.models.general import general_model
from loa_tf.models.minimiser import Minimising, by_identity
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.models.tuning import NARROWEST_SCALE, PHASE_WIDTH
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.phase import blurred, unit
from loa_tf.priors.classical import CLASSICAL
from loa_tf.priors.combined import Scaled
from loa_tf.settings.config import RidgeConfig
from loa_tf.settings.options import check_arguments
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.protocols import Prior
from loa_tf.solver.record import Solution

IDENTITY = SimpleNamespace(forward=np.asarray, adjoint=np.asarray, norm_bound=1.0)
UNSETTLED = 0.2  # a run that ends by itself, with this share of its first gradient left, has failed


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
    y, ready = _numbers(y, "y"), runnable(model)
    a = AnyOperator(operator, y, shape, ready.dtype if prior is None else np.result_type(y, np.complex64))
    problem = Problem(a, y, axes=()).normalised(a.dtype)
    size = problem.unit or 1.0  # of y; that of x is smaller by the operator's gain
    scale = a.noise(problem.y) if noise is None else noise / size * 2 ** (a.is_real / 2)
    problem = replace(problem, noise=max(scale, NARROWEST_SCALE), unit=size / a.gain)

    if prior is not None:
        ready = general_model(c := RidgeConfig(), Scaled(_own(prior, a), problem.unit, size**-2))
        if not hasattr(prior, "spectrum"):  # only our own priors are known to fall when ε shrinks
            ready = replace(ready, steps=Minimising(by_identity), schedule=DownToTheNoise(c, shrinks=False))
    elif ready.preparation.wants_real_images:
        phase = 1.0 if a.is_real else unit(blurred(fft2c(a.adjoint(problem.y)), PHASE_WIDTH)).conj()
        ready = replace(ready, prior=Scaled(ready.prior, phase))
    covered = np.fft.fftshift(a.spectrum().reshape(-1, *a.shape[-2:])[0]) > 0.5
    with one_blas_thread():
        x, trace = ready.solve(
            problem, weight or ready.weight_for(covered, scale)[0], Stop(phases, tolerance)
        )

    first, last = trace.gradient_norm[0, [0, -1]]
    if prior is not None and not (phases or last <= UNSETTLED * first or trace.branch.size < 3):
        warnings.warn(
            "the energy has not settled; check that the prior's gradient is its value's", stacklevel=2
        )
    energy, slope, epsilon = (
        trace.energy * size**2,
        trace.gradient_norm * size * a.gain,
        trace.epsilon * problem.unit,
    )
    trace = trace._replace(energy=energy, gradient_norm=slope, epsilon=epsilon)
    return Solution((x.real if a.is_real else x).reshape(a.shape), trace)


def denoise(
    noisy: np.ndarray, noise: float | None = None, model: Trained | str | Path = DEFAULT_MODEL
) -> np.ndarray:
    """Remove white Gaussian noise from each image of a real or complex array (..., H, W).

    `noise` is the standard deviation of a pixel, in the image's units. The default is each image's estimate.
    """
    noisy, ready = _numbers(noisy, "the image"), runnable(model)
    if noisy.ndim < 2:
        raise InputError(f"the image must be (..., H, W), not {noisy.shape}")
    planes = noisy.reshape(-1, *noisy.shape[-2:])
    images = side_by_side(lambda plane: solve(IDENTITY, plane, ready, noise=noise).image, list(planes))
    return np.reshape(list(images), noisy.shape).astype(noisy.dtype)


def _numbers(array: np.ndarray, name: str) -> np.ndarray:
    array = np.asarray(array)
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be an array of finite numbers, and is {array.shape} of {array.dtype}")
    return array.astype(np.result_type(array, np.float32))


def _own(prior: Any, a: AnyOperator) -> Prior:
    """A user's prior, which sees the image as their operator does."""
    if hasattr(prior, "spectrum"):
        return prior
    if hasattr(prior, "trainable_weights"):
        from loa_tf.priors.layers import energy_model

        prior = energy_model(prior)

    def checked(x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        match prior((x.real if a.is_real else x).reshape(a.shape), epsilon):
            case (value, gradient) if np.size(value) == 1 and np.shape(gradient) == a.shape:
                return np.real(value).item() if hasattr(value, "item") else value, np.reshape(
                    gradient, x.shape
                )
        raise InputError(
            f"the prior must give a number and its gradient, which has the image's shape {a.shape}"
        )

    return checked
