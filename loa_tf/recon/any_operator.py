"""Any linear operator in the form that the solver takes, with what it lacks measured by random probes."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.noise_floor import noise_floor
from loa_tf.physics.operators.base import Linear, Transform
from loa_tf.physics.operators.coils import Sense
from loa_tf.solver.protocols import inner, norm

ADJOINT_ERROR = 5e-3  # of ‖Ax‖²; gridding and float32 stay well below it
POWER_STEPS, PROBES = 15, 4
MARGIN = 1.05  # on ‖A‖, which power iterations approach from below


class AnyOperator(Linear):
    """A / `gain`, on images of at least three axes, where `gain` brings AᴴA near 1 wherever it measures.

    A has `forward` and `adjoint`, or is a SigPy `Linop` or a SciPy `LinearOperator`. If y and Aᴴy are real,
    so is the problem, and A sees only real arrays.
    """

    def __init__(self, operator: Any, y: np.ndarray, shape: Sequence[int] | None, dtype: np.dtype) -> None:
        self.given, self.dtype, self.gain = operator, dtype, 1.0
        self._forward, self._adjoint = _maps(operator, y.shape, shape)
        try:
            back = np.asarray(self._adjoint(y))
            fits = back.ndim >= 2 and np.shape(self._forward(back)) == y.shape
        except (ValueError, IndexError, RuntimeError) as error:
            raise InputError(f"y has the shape {y.shape}, on which the operator fails: {error}") from error
        if not fits:
            raise InputError(
                f"the operator must take an image (..., H, W) to {y.shape}; its adjoint gives {back.shape}"
            )
        self.shape, self.is_real = back.shape, np.isrealobj(y) and np.isrealobj(back)
        self._rng = np.random.default_rng(0)
        self._image_shape = (1,) * (3 - len(self.shape)) + self.shape
        self._is_ours = isinstance(operator, Transform | Sense) and not self.is_real  # it needs no probes
        if not self._is_ours:
            self._check_adjoint()
        self._bound = getattr(operator, "norm_bound", None) or MARGIN * self._norm()
        typical = self._spectrum.sum() / np.sqrt(self._spectrum).sum()
        self.gain = float(min(self._bound, 2 * typical))

    @property
    def norm_bound(self) -> float:
        return self._bound / self.gain

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self._forward, x.reshape(self.shape)) / self.gain

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return np.array(self._apply(self._adjoint, y), ndmin=3, copy=None) / self.gain

    def gram(self, x: np.ndarray) -> np.ndarray:
        if not isinstance(self.given, Linear):
            return super().gram(x)
        return self._apply(self.given.gram, x.reshape(self.shape)).reshape(x.shape) / self.gain**2

    def spectrum(self) -> np.ndarray:
        return np.fft.ifftshift(self._spectrum, (-2, -1)) / self.gain**2

    def floor(self, y: np.ndarray) -> float:
        """The noise of a sample, with some of the finest detail, from the outer k-space of Aᴴy."""
        strength = np.broadcast_to(self._spectrum / self.gain**2, (kspace := fft2c(self.adjoint(y))).shape)
        seen = strength > 0.5 * np.median(strength[strength > 0.1 * strength.mean()])
        offsets = (
            index / side - 0.5 for index, side in zip(np.nonzero(seen)[-2:], seen.shape[-2:], strict=True)
        )
        radius = np.hypot(*(offset / (np.abs(offset).max() or 1) for offset in offsets))
        return noise_floor((kspace[seen] / np.sqrt(strength[seen]))[None], radius).scale

    @cached_property
    def _spectrum(self) -> np.ndarray:
        """The diagonal of AᴴA in centred k-space, before the gain. Only that of a convolution is exact."""
        if self._is_ours:
            known, shape = np.fft.fftshift(self.given.spectrum(), (-2, -1)), self._image_shape
            return np.broadcast_to(known.reshape(shape) if known.size == math.prod(shape) else known, shape)
        probes = (fft2c(self._image()) for _ in range(PROBES))
        pairs = [(k.conj() * fft2c(self.gram(ifft2c(k))), np.abs(k) ** 2) for k in probes]
        products, powers = np.sum(pairs, 0).real
        return (np.maximum(products, 0) / powers).astype(np.float32)

    def _apply(self, function: Callable, array: np.ndarray) -> np.ndarray:
        """On a copy, since a user's function may work in place."""
        return np.array(function(np.array(array.real if self.is_real else array)), self.dtype)

    def _image(self) -> np.ndarray:
        parts = self._rng.standard_normal((2, *self._image_shape))
        return (parts[0] + 1j * parts[1] * (not self.is_real)).astype(self.dtype)

    def _norm(self) -> float:
        x = self._image()
        for _ in range(POWER_STEPS):
            x = self.gram(x / norm(x))
        return norm(x) ** 0.5

    def _check_adjoint(self) -> None:
        """⟨Ax, v⟩ = ⟨x, Aᴴv⟩ for v = Ax, which no chance cancels, and for v = iAx and a v from another x."""
        x = self._image()
        ax = self.forward(x)
        if not 0 < (size := inner(ax, ax)) < np.inf:
            raise InputError("the operator gives only zeros, or NaN or infinite values")
        for v in (ax, self.forward(self._image()), 1j * ax)[: 3 - self.is_real]:
            if not (error := abs(inner(ax, v) - inner(x, self.adjoint(v))) / size) < ADJOINT_ERROR:
                raise InputError(
                    f"the operator's adjoint is wrong: <Ax, y> and <x, A^H y> differ by "
                    f"{error:.1%} of |Ax|^2. Check the conjugates, the FFT's scale and shifts, and the mask"
                )


def _maps(operator: Any, size: tuple[int, ...], shape: Sequence[int] | None) -> tuple[Callable, Callable]:
    """A and Aᴴ."""
    if hasattr(operator, "rmatvec"):
        if shape is None:
            raise InputError(f"a SciPy LinearOperator takes flat vectors; give the image's {option('shape')}")
        return lambda x: operator.matvec(x.ravel()).reshape(size), lambda y: operator.rmatvec(
            y.ravel()
        ).reshape(shape)
    if hasattr(operator, "ishape"):
        return operator, operator.H
    if hasattr(operator, "forward") and hasattr(operator, "adjoint"):
        return operator.forward, operator.adjoint
    raise InputError(
        "the operator must have forward(x) and adjoint(y), or be a SigPy Linop or a SciPy LinearOperator; "
        f"this is a {type(operator).__name__}"
    )
