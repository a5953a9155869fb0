"""Two priors with nothing learned, to compare with. The noise's level ε sets the strength of each."""

from typing import Any

import numpy as np

AXES = (-2, -1)


class TotalVariation:
    """R_ε(x) = λε Σ_pixels (√(‖Dx‖² + (κε)²) − κε): isotropic, slightly rounded, with edges that wrap."""

    STRENGTH = 0.125  # λ
    ROUNDING = 0.1  # κ

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        down, across = (x - np.roll(x, 1, axis) for axis in AXES)
        square, rounding = np.abs(down) ** 2 + np.abs(across) ** 2, self.ROUNDING * epsilon
        root = np.sqrt(square + rounding**2)
        slope = self.STRENGTH * epsilon / root
        down, across = slope * down, slope * across
        gradient = down - np.roll(down, -1, AXES[0]) + across - np.roll(across, -1, AXES[1])
        return self.STRENGTH * epsilon * float((square / (root + rounding)).sum(dtype=float)), gradient

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        rows, columns = (4 * np.sin(np.pi * np.fft.fftfreq(n)) ** 2 for n in shape)
        return self.STRENGTH / self.ROUNDING * (rows[:, None] + columns)[None]


class Tikhonov:
    """R_ε(x) = ½ ε² ‖x‖² / b², which expects pixels of a typical size b. With coils, this is SENSE."""

    BRIGHTNESS = 0.1  # b, as a share of the peak

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        strength = (epsilon / self.BRIGHTNESS) ** 2
        return strength / 2 * float(np.vecdot(x, x).real.sum(dtype=float)), strength * x

    def spectrum(self, shape: tuple[int, ...]) -> np.ndarray:
        """For any ε up to b."""
        return np.ones((1, *shape))


CLASSICAL: dict[str, Any] = {"sense": Tikhonov(), "tv": TotalVariation()}  # each is a `--method`
