"""Linear maps that compose with `@`."""

from collections.abc import Callable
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
    """How a slice was sampled: A = √W F, from each image to weighted samples of its k-space.

    The weights W make crowded samples count as one, so AᴴA is near 1 wherever k-space is covered.
    """

    coverage: np.ndarray  # the diagonal of AᴴA in centred k-space, (..., H, W)
    roots: np.ndarray  # √W of each sample, and zero if it was not measured
    points: np.ndarray  # each sample's place (..., 2), in cycles per field of view
    disagreement = 0.0  # the share of sound data that no image explains, since readouts cross

    def convolve(self, images: np.ndarray) -> np.ndarray:
        """`gram`, which may overwrite `images`."""
        raise NotImplementedError

    def gram(self, x: np.ndarray) -> np.ndarray:
        return self.convolve(x.astype(np.result_type(x, 1j)))

    def blended_gram(self, us: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The `gram` of Σ_l u_l A x_l, for real factors u (L, samples) and images x (..., L, H, W)."""
        return lambda x: self.adjoint(us * (us * self.forward(x)).sum(-us.ndim, keepdims=True))

    def on_resonance(self, samples: np.ndarray) -> np.ndarray:
        """Roughly what an even main field would have given, to calibrate on."""
        return samples

    def spectrum(self) -> np.ndarray:
        """`coverage` in the FFT's order."""
        return np.fft.ifftshift(self.coverage, (-2, -1))[..., None, :, :].astype(np.float32)

    @property
    def mask(self) -> np.ndarray:
        """The points of the grid that are covered."""
        return self.coverage > 0.5

    def gridded(self, samples: np.ndarray) -> np.ndarray:
        """FᴴWy: the coil images of samples as they were measured, with zeros between them."""
        return self.adjoint(self.roots * samples)

    def restored(self, coils: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Coil images with the measured `samples` put back."""
        return coils + self.adjoint(self.roots * samples - self.forward(coils))

    def radii(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which `samples` (C, ...) were measured and are no padding, and their radii, with 1 at the edge."""
        present = (self.roots > 0) & samples.any(axis=0)
        rows, columns = (self.points[..., axis][present] for axis in (0, 1))
        return present, np.hypot(*(k / np.abs(k).max(initial=1) for k in (rows, columns)))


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
