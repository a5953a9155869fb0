"""Linear mixtures of the coils: whitening, and compression to fewer virtual coils. Coils are axis −3."""

import numpy as np

SHRINKAGE = 0.02  # of a covariance towards white noise, which keeps a dead coil from being amplified


def mixed(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    """`matrix` (new, old) applied to `coils` (..., old, H, W)."""
    flat = matrix @ coils.reshape(*coils.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], *coils.shape[-2:])


def root_sum_of_squares(coils: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(np.abs(coils)).sum(-3))


def whitening(noise_scan: np.ndarray, shrinkage: float = SHRINKAGE) -> np.ndarray:
    """The matrix (C, C) that makes the coils' noise independent and equal, from samples (C, n) of it."""
    coils = len(noise_scan)
    samples = noise_scan.astype(complex)
    covariance = samples @ samples.conj().T
    power = np.trace(covariance).real / coils
    if not 0 < power < np.inf or samples.shape[1] < 4 * coils:
        return np.eye(coils, dtype=np.complex64)
    variances, modes = np.linalg.eigh((1 - shrinkage) * covariance / power + shrinkage * np.eye(coils))
    return ((modes / np.sqrt(variances)) @ modes.conj().T).astype(np.complex64)


def compression(samples: np.ndarray, count: int) -> np.ndarray:
    """The matrix (count, C) to the strongest principal components of `samples` (C, n)."""
    samples = samples.astype(complex)
    modes = np.linalg.eigh(samples @ samples.conj().T)[1]
    return modes[:, ::-1][:, :count].conj().T.astype(np.complex64)
