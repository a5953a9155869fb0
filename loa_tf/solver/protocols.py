"""All that the solver knows of the physics, of the prior, and of the arrays that it works on."""

from typing import Any, Protocol

import numpy as np

Array = Any  # complex, (..., H, W): NumPy arrays, or tensors in the one step that tapes follow


class Operator(Protocol):
    """The linear map A from an image x to its measurements."""

    @property
    def norm_bound(self) -> float:
        """A number that is at least ‖A‖."""

    def forward(self, x: Array) -> Array:
        """Ax."""

    def adjoint(self, y: Array) -> Array:
        """Aᴴy."""

    def gram(self, x: Array) -> Array:
        """AᴴAx, which is the only one of the three that the iterations call."""

    def spectrum(self) -> np.ndarray:
        """Roughly the diagonal of AᴴA in x's k-space, in the FFT's order. Quasi-Newton steps need it."""


class Prior(Protocol):
    """A smooth regulariser with a scale ε."""

    def __call__(self, x: Array, epsilon: float) -> tuple[float, Array]:
        """R_ε(x), and ∇R_ε(x) as ∂/∂Re x + i ∂/∂Im x."""


def inner(a: Array, b: Array) -> float:
    """Re⟨a, b⟩. Rows are added in float64, because the descent tests compare close energies."""
    return float(np.vecdot(a, b).real.sum(dtype=float))


def norm(a: Array) -> float:
    return inner(a, a) ** 0.5
