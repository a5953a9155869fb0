"""The prior of the `general` model: a field of experts on pooled squares of filter responses.

    t_k = Σ_j M_kj (w_j ∗ x_j)² + B_k · (Re² x, Im² x)
    R_s(x) = (s²/2) Σ_pixels Σ_m −c_m log Σ_k N_mk / (1 + t_k / s²)

Each filter w acts on the real and on the imaginary part, and j runs over those responses. A group k describes
one kind of neighbourhood, such as an edge at some angle: its t is small where the image is of that kind. An
expert m takes a soft minimum of log(1 + t/s²) over the groups, so it smooths only as the best fit allows. All
of M, B, N and c are positive, and each row of N adds up to 1.

A response well below the scale s is smoothed away, and one well above it is left alone. R is concave in t and
zero at t = 0, so shrinking s never raises it.

Half of the filters are even under a half turn and half are odd, and all have mean zero. So each is a mixture
of second or of first differences across the pixel, which halves the work. The image's edges wrap, as they
do in a scan. `layers.py` has the same prior as a Keras layer, which is what is trained.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from loa_tf.priors.fused import sweep
from loa_tf.settings.config import RidgeConfig

SPECTRUM_GRID, SOFTNESS = 16, 16  # the frequencies and the norm of `bounded`
RAREST = 1e-12  # the least entry of N, which keeps its sums within float32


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


def shapes(c: RidgeConfig) -> dict[str, tuple[int, ...]]:
    """The variables, in the order in which a saved file lists them."""
    taps = (1, 1, 2 * c.radius * (c.radius + 1), c.filters)
    own = {"even": taps, "odd": taps, "log_mixing": (c.groups, 4 * c.filters), "log_strengths": (c.experts,)}
    return own | {"log_choices": (c.experts, c.groups), "log_brightness": (c.groups, 2)}


def lone_groups(groups: int) -> dict[str, np.ndarray]:
    """The last two variables for experts that each have one group. Files of formats 2 and 3 may lack them."""
    return {"log_choices": 60.0 * (np.eye(groups) - 1), "log_brightness": np.zeros((groups, 2))}


def bounded(c: RidgeConfig, w: Mapping[str, Any], xp: Any = np) -> dict[str, Any]:
    """The variables as the fields of a `RidgePrior`, whose `spectrum` peaks near `c.curvature`.

    Left free, training sharpens the prior without end: a minimiser's derivative does not see the spurious
    minima that this opens up. The same goes for B, which would pull dark tissue to zero where few central
    lines are measured. `xp` is NumPy or `keras.ops`.
    """
    taps = xp.transpose(xp.stack([w["even"], w["odd"]])[:, 0, 0], (0, 2, 1))
    mixing, strengths = xp.exp(w["log_mixing"]), xp.exp(w["log_strengths"])
    odds, brightness = xp.exp(w["log_choices"]), xp.exp(w["log_brightness"])
    choices = odds / xp.sum(odds, axis=1, keepdims=True) + RAREST
    slopes = strengths[None] @ choices
    brightness = brightness * (c.brightness / xp.sum(slopes @ brightness))
    numbers = {"taps": taps, "strengths": strengths, "choices": choices, "brightness": brightness}
    grid = np.indices((SPECTRUM_GRID, SPECTRUM_GRID)).reshape(2, -1) * 2 * np.pi / SPECTRUM_GRID
    angles = np.array(offsets(c.radius)) @ grid
    spectra = 2 * np.stack([np.cos(angles) - 1, np.sin(angles)])  # of `filter_bases`, up to a factor of i
    responses = xp.reshape(taps @ spectra, (2 * c.filters, -1))
    curvature = xp.reshape(slopes @ mixing, (2, -1)) @ xp.square(responses)
    top = xp.max(curvature)  # keeps the power within float32
    peak = top * xp.mean((curvature / top) ** SOFTNESS) ** (1 / SOFTNESS)
    return numbers | {"mixing": mixing * xp.array(c.curvature / peak, mixing.dtype)}


@dataclass(frozen=True, eq=False)
class RidgePrior:
    """R and ∇R of complex planes (..., H, W), by the fused kernel or by NumPy."""

    taps: np.ndarray  # (even or odd, filters, pairs)
    mixing: np.ndarray  # M (groups, responses), where the responses are (real or imaginary, parity, filters)
    strengths: np.ndarray  # c (experts,)
    fused: bool = True
    choices: np.ndarray | None = None  # N (experts, groups); by default the identity
    brightness: np.ndarray | None = None  # B (groups, 2); by default zero

    @property
    def radius(self) -> int:
        return int((2 * self.taps.shape[-1] + 1) ** 0.5) // 2

    def pulling(self, share: float) -> "RidgePrior":
        """With this share of B, which pulls a pixel towards zero."""
        return self if self.brightness is None else replace(self, brightness=share * self.brightness)

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        planes = x.reshape(-1, *x.shape[-2:])
        if self.fused:
            planes, taps = np.ascontiguousarray(planes, np.complex64), np.ascontiguousarray(self.taps)
            experts = () if self._are_lone else (self._experts,)
            value, gradient = sweep.ridge_sweep(
                planes, self.radius, taps, self.mixing, self.strengths, epsilon, *experts
            )
            return value, gradient.reshape(x.shape)
        values, gradients = zip(*(self._plane(plane / epsilon) for plane in planes), strict=True)
        return epsilon**2 * sum(values), epsilon * np.reshape(gradients, x.shape)

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """R's curvature about a zero image, as (real or imaginary, H, W) frequencies in the FFT's order."""
        return _cosine_series(self._flat_terms, shape)

    def bound(self, shape: tuple[int, ...]) -> float:
        """No image of this shape, no direction and no scale gives R a greater curvature.

        Each expert is taken to choose, for each response, the group that weighs it most. No curvature is
        below the negative of this, so it is a Lipschitz constant of ∇R.
        """
        choices, brightness = self._experts
        most = (self.strengths @ ((choices > 0)[..., None] * m).max(1) for m in (self.mixing, brightness))
        return float(_cosine_series(self._terms(*most), shape).max())

    @cached_property
    def _experts(self) -> tuple[np.ndarray, np.ndarray]:
        """N and B."""
        if self.choices is None or self.brightness is None:
            return np.eye(len(self.mixing), dtype=self.mixing.dtype), 0 * self.mixing[:, :2]
        return self.choices, self.brightness

    @cached_property
    def _are_lone(self) -> bool:
        """Whether N = I and B = 0, for which the kernel has a shorter way."""
        choices, brightness = self._experts
        return np.array_equal(choices > 2 * RAREST, np.eye(len(self.mixing))) and not brightness.any()

    @cached_property
    def _flat_terms(self) -> np.ndarray:
        choices, brightness = self._experts
        return self._terms(self.strengths @ choices @ self.mixing, self.strengths @ choices @ brightness)

    def _terms(self, of_responses: np.ndarray, of_pixel: np.ndarray) -> np.ndarray:
        """A weighted sum of squared responses is a short cosine series, so a small grid gives its terms."""
        filters = np.einsum("pjn,pnyx->pjyx", self.taps, filter_bases(self.radius))
        size = 4 * self.radius + 1
        power = np.abs(np.fft.fft2(filters, (size, size))).reshape(-1, size, size) ** 2
        return np.fft.ifft2(np.tensordot(of_responses.reshape(2, -1), power, 1) + of_pixel[:, None, None])

    def _plane(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """R and ∇R at a scale of 1."""
        parts, axes, pairs = np.stack([x.real, x.imag]), (-2, -1), offsets(self.radius)
        before, after = (
            np.stack([np.roll(parts, sign * np.array(offset), axes) for offset in pairs], 1)
            for sign in (-1, 1)
        )
        differences = np.stack([before + after - 2 * parts[:, None], before - after], 1)
        responses = self.taps @ differences.reshape(2, 2, len(pairs), -1)
        brightness = self._experts[1]
        pooled = self.mixing @ np.square(responses).reshape(-1, x.size)
        value, slopes = self._potential(pooled + brightness @ np.square(parts).reshape(2, -1))

        responses *= (self.mixing.T @ slopes).reshape(responses.shape)
        even, odd = (self.taps.swapaxes(1, 2) @ responses).reshape(differences.shape).swapaxes(0, 1)
        gradient = parts * (brightness.T @ slopes).reshape(parts.shape) - 2 * even.sum(1)
        for n, offset in enumerate(np.array(pairs)):
            gradient += np.roll(even[:, n] + odd[:, n], offset, axes)
            gradient += np.roll(even[:, n] - odd[:, n], -offset, axes)
        return float(value) / 2, gradient[0] + 1j * gradient[1]

    def _potential(self, t: np.ndarray) -> tuple[float, np.ndarray]:
        """2R from t (groups, pixels), and its slope along each t."""
        choices, fits = self._experts[0], 1 / (1 + t)
        sums = choices @ fits
        value = -self.strengths @ np.log(sums).sum(1, dtype=float)
        return value, choices.T @ (self.strengths[:, None] / sums) * fits * fits


def _cosine_series(terms: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    lags = np.fft.fftfreq(terms.shape[-1], 1 / terms.shape[-1])
    down, across = (np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(n), lags)) for n in shape)
    return np.maximum((down @ terms @ across.T).real, 0)
