"""The classical baseline: isotropic total variation, solved by SigPy's ADMM."""

import numpy as np
from sigpy.alg import ADMM
from sigpy.linop import FiniteDifference

from loa_tf.physics.fourier import AXES, fft2c, ifft2c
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

    Goldstein and Osher, "The split Bregman method for L1-regularized problems", 2009.
    """
    rho = weight / THRESHOLD
    rows, columns = (4 * np.sin(np.pi * np.fft.fftshift(np.fft.fftfreq(n))) ** 2 for n in mask.shape)
    diagonal = mask + rho * (rows[:, None] + columns)
    inverse = np.divide(1, diagonal, out=np.zeros(mask.shape, np.float32), where=diagonal > 0)
    return np.stack([_solve((mask * y).astype(np.complex64), inverse, rho) for y in kspace])


def _solve(y: np.ndarray, inverse: np.ndarray, rho: float) -> np.ndarray:
    D = FiniteDifference(y.shape, axes=AXES)
    x = ifft2c(y)
    z, u = D(x), np.zeros(D.oshape, np.complex64)

    def shrink() -> None:
        v = D(x) + u
        norm = np.sqrt(np.sum(np.abs(v) ** 2, axis=0))
        z[:] = v * (1 - THRESHOLD / np.maximum(norm, THRESHOLD))

    def invert() -> None:
        x[:] = ifft2c((y + rho * fft2c(D.H(z - u))) * inverse)

    admm = ADMM(shrink, invert, x, z, u, D, np.negative, 0, MAX_ITERATIONS)
    while not admm.done():
        before = x.copy()
        admm.update()
        if np.sum(np.abs(x - before) ** 2) <= TOLERANCE**2 * np.sum(np.abs(x) ** 2):
            break
    return x


def tune_weight(kspace: np.ndarray, mask: np.ndarray, truth: np.ndarray) -> float:
    """The weight with the best mean PSNR on these slices."""
    return max(WEIGHTS, key=lambda weight: psnr(total_variation(kspace, mask, weight), truth).mean())
