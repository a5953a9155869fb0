"""The classical baseline: isotropic total variation, solved by ADMM."""

import numpy as np

from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.metrics import psnr

WEIGHTS = tuple(2.5e-5 * 4**k for k in range(6))  # for images with a peak of 1
THRESHOLD = 0.05  # weight / ρ. Tying ρ to the weight makes all weights converge equally fast.
TOLERANCE = 5e-5  # on an iteration's relative change of the image
MAX_ITERATIONS = 500


def total_variation(kspace: np.ndarray, mask: np.ndarray, weight: float) -> np.ndarray:
    """Minimise ½‖PFx − y‖² + weight · Σ_j ‖(Dx)_j‖ for each slice of `kspace`, (N, H, W).

    D takes periodic differences, so F diagonalises DᴴD, and ADMM's step on x is exact:

        z = shrink(Dx + u, weight / ρ)
        x = Fᴴ (Py + ρ F Dᴴ(z − u)) / (P + ρ F DᴴD Fᴴ)
        u = u + Dx − z

    Goldstein and Osher, "The split Bregman method for L1-regularized problems", 2009.
    """
    rho = weight / THRESHOLD
    rows, columns = (4 * np.sin(np.pi * np.fft.fftshift(np.fft.fftfreq(n))) ** 2 for n in mask.shape)
    diagonal = mask + rho * (rows[:, None] + columns)
    inverse = np.divide(1, diagonal, out=np.zeros(mask.shape, np.float32), where=diagonal > 0)
    return np.stack([_solve((mask * y).astype(np.complex64), inverse, rho) for y in kspace])


def _solve(y: np.ndarray, inverse: np.ndarray, rho: float) -> np.ndarray:
    x = ifft2c(y)
    Dx = _differences(x)
    u = np.zeros_like(Dx)
    for _ in range(MAX_ITERATIONS):
        v = Dx + u
        z = v * (1 - THRESHOLD / np.maximum(np.sqrt(np.sum(np.abs(v) ** 2, axis=0)), THRESHOLD))
        before, x = x, ifft2c((y + rho * fft2c(_differences_adjoint(z - u))) * inverse)
        Dx = _differences(x)
        u += Dx - z
        if np.sum(np.abs(x - before) ** 2) <= TOLERANCE**2 * np.sum(np.abs(x) ** 2):
            break
    return x


def _differences(x: np.ndarray) -> np.ndarray:
    """D: backward differences (2, H, W)."""
    return np.stack([x - np.roll(x, 1, axis) for axis in (0, 1)])


def _differences_adjoint(z: np.ndarray) -> np.ndarray:
    return (z[0] - np.roll(z[0], -1, 0)) + (z[1] - np.roll(z[1], -1, 1))


def tune_weight(kspace: np.ndarray, mask: np.ndarray, truth: np.ndarray) -> float:
    """The weight with the best mean PSNR on these slices."""
    return max(WEIGHTS, key=lambda weight: psnr(total_variation(kspace, mask, weight), truth).mean())
