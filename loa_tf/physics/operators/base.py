"""Linear maps that compose with `@`."""

from dataclasses import dataclass

import numpy as np


class Linear:
    """A subclass gives `forward`, `adjoint` and a `norm_bound` of at least ‖A‖, and may speed up `gram`."""

    @property
    def norm_bound(self) -> float:
        return 1.0

    def forward(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def gram(self, x: np.ndarray) -> np.ndarray:
        """AᴴAx."""
        return self.adjoint(self.forward(x))

    def after(self, outer: "Linear") -> "Linear":
        """`outer @ self`. An operator that knows a faster form of the pair gives that."""
        return Product(outer, self)

    def __matmul__(self, inner: "Linear") -> "Linear":
        return inner.after(self) if isinstance(inner, Linear) else NotImplemented


class Transform(Linear):
    """From each image to samples of its k-space, so that AᴴA is a convolution."""

    coverage: np.ndarray  # the diagonal of AᴴA in centred k-space, (..., H, W)

    def convolve(self, images: np.ndarray) -> np.ndarray:
        """`gram`, which may overwrite `images`."""
        raise NotImplementedError

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.convolve(x.astype(np.result_type(x, 1j)))

    def spectrum(self) -> np.ndarray:
        """`coverage` in the FFT's order."""
        return np.fft.ifftshift(self.coverage, (-2, -1))[..., None, :, :].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Product(Linear):
    outer: Linear
    inner: Linear

    @property
    def norm_bound(self) -> float:
        return self.outer.norm_bound * self.inner.norm_bound

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.outer.forward(self.inner.forward(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.inner.adjoint(self.outer.adjoint(y))

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.inner.adjoint(self.outer.gram(self.inner.forward(x)))

    def after(self, outer: Linear) -> Linear:
        return outer @ self.outer @ self.inner
