"""The prior of the `general` model: a field of experts on pooled squares of filter responses.

    R_s(x) = (s²/2) Σ_pixels Σ_k c_k log(1 + t_k / s²),    t_k = Σ_j M_kj (w_j ∗ x_j)²

Each filter w acts on the real and on the imaginary part, and j runs over those responses. The mixing M and
the strengths c are positive. A response well below the scale s is smoothed away, and one well above it is
left alone. Since s² log(1 + t/s²) rises with s, shrinking s never raises R.

Half of the filters are even under a half turn and half are odd, and all have mean zero. So each is a mixture
of second or of first differences across the pixel, which halves the work. The image's edges wrap, as they
do in a scan. `layers.py` has the same prior as a Keras layer, which is what is trained.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loa_tf.priors.fused import sweep
from loa_tf.settings.config import RidgeConfig

SPECTRUM_GRID, SOFTNESS = 16, 16  # the frequencies and the norm of `bounded`


def offsets(radius: int) -> list[tuple[int, int]]:
    """The first, in reading order, of each pair of opposite neighbours, as (rows, columns)."""
    size = 2 * radius + 1
    return [(n // size - radius, n % size - radius) for n in range(size * size // 2)]


def filter_bases(radius: int) -> np.ndarray:
    """Each pair's second and first difference across the centre, as filters (2, pairs, size, size)."""
    size = 2 * radius + 1
    points = np.eye(size * size).reshape(-1, size, size)
    before, centre, after = (
        points[: len(points) // 2],
        points[len(points) // 2],
        points[: len(points) // 2 : -1],
    )
    return np.stack([before + after - 2 * centre, before - after])


def bounded(c: RidgeConfig, even: Any, odd: Any, log_mixing: Any, log_strengths: Any, xp: Any = np) -> tuple:
    """The variables as taps, mixing and strengths, where a smooth maximum of `spectrum` is `c.curvature`.

    Left free, training sharpens the prior without end: a minimiser's derivative does not see the spurious
    minima that this opens up. `xp` is NumPy or `keras.ops`.
    """
    taps = xp.transpose(xp.stack([even, odd])[:, 0, 0], (0, 2, 1))
    mixing, strengths = xp.exp(log_mixing), xp.exp(log_strengths)
    grid = np.array(list(np.ndindex(SPECTRUM_GRID, SPECTRUM_GRID))) * 2 * np.pi / SPECTRUM_GRID
    angles = np.array(offsets(c.radius)) @ grid.T
    spectra = 2 * np.stack([np.cos(angles) - 1, np.sin(angles)])  # of `filter_bases`, up to a factor of i
    responses = xp.reshape(taps @ spectra, (2 * c.filters, -1))
    curvature = xp.reshape(strengths[None] @ mixing, (2, -1)) @ xp.square(responses)
    top = xp.max(curvature)  # keeps the power within float32
    peak = top * xp.mean((curvature / top) ** SOFTNESS) ** (1 / SOFTNESS)
    return taps, mixing * xp.array(c.curvature / peak, mixing.dtype), strengths


@dataclass(frozen=True, eq=False)
class RidgePrior:
    """R and ∇R of complex planes (..., H, W), by the fused kernel or by NumPy."""

    taps: np.ndarray  # (even or odd, filters, pairs)
    mixing: np.ndarray  # (groups, responses), where the responses are (real or imaginary, parity, filters)
    strengths: np.ndarray  # (groups,)
    fused: bool = True

    @property
    def radius(self) -> int:
        return int((2 * self.taps.shape[-1] + 1) ** 0.5) // 2

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        planes = x.reshape(-1, *x.shape[-2:])
        if self.fused:
            planes, taps = np.ascontiguousarray(planes, np.complex64), np.ascontiguousarray(self.taps)
            value, gradient = sweep.ridge_sweep(
                planes, self.radius, taps, self.mixing, self.strengths, epsilon
            )
            return value, gradient.reshape(x.shape)
        values, gradients = zip(*(self._plane(plane / epsilon) for plane in planes), strict=True)
        return epsilon**2 * sum(values), epsilon * np.reshape(gradients, x.shape)

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """R's curvature about a flat image, as (real or imaginary, H, W) frequencies in the FFT's order.

        No image and no scale gives a greater one, so the largest entry is a Lipschitz constant of ∇R.
        """
        filters = np.einsum("pjn,pnyx->pjyx", self.taps, filter_bases(self.radius))
        # The sum of squared responses is a short cosine series, so a small grid gives its terms.
        size = 4 * self.radius + 1
        power = np.abs(np.fft.fft2(filters, (size, size))).reshape(-1, size, size) ** 2
        terms = np.fft.ifft2(np.tensordot((self.strengths @ self.mixing).reshape(2, -1), power, 1))
        lags = np.fft.fftfreq(size, 1 / size)
        down, across = (np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(n), lags)) for n in shape)
        return np.maximum((down @ terms @ across.T).real, 0)

    def _plane(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """R and ∇R at a scale of 1."""
        parts, axes, pairs = np.stack([x.real, x.imag]), (-2, -1), offsets(self.radius)
        before, after = (
            np.stack([np.roll(parts, sign * np.array(offset), axes) for offset in pairs], 1)
            for sign in (-1, 1)
        )
        differences = np.stack([before + after - 2 * parts[:, None], before - after], 1)
        responses = self.taps @ differences.reshape(2, 2, len(pairs), -1)
        pooled = self.mixing @ np.square(responses).reshape(-1, x.size)
        value = self.strengths @ np.log1p(pooled).sum(1, dtype=float) / 2

        responses *= (self.mixing.T @ (self.strengths[:, None] / (1 + pooled))).reshape(responses.shape)
        even, odd = (self.taps.swapaxes(1, 2) @ responses).reshape(differences.shape).swapaxes(0, 1)
        gradient = -2 * even.sum(1)
        for n, offset in enumerate(np.array(pairs)):
            gradient += np.roll(even[:, n] + odd[:, n], offset, axes)
            gradient += np.roll(even[:, n] - odd[:, n], -offset, axes)
        return float(value), gradient[0] + 1j * gradient[1]
