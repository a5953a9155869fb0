"""Mixtures of the coils: whitening, compression, and their combination to one picture. Coils are axis −3."""

import numpy as np

from loa_tf.physics.phase import unit

SHRINKAGE = 0.02  # of a covariance towards white noise, which keeps a dead coil from being amplified
FAINT = 1e-4  # maps count as zero where they are this much weaker than at their strongest


def mixed(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    """`matrix` (new, old) applied to `coils` (..., old, H, W)."""
    flat = matrix @ coils.reshape(*coils.shape[:-2], coils.shape[-2] * coils.shape[-1])
    return flat.reshape(*flat.shape[:-1], *coils.shape[-2:])


def root_sum_of_squares(coils: np.ndarray, axis: int = -3) -> np.ndarray:
    sizes = np.abs(coils)
    return np.sqrt(np.square(sizes, out=sizes).sum(axis))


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


def unit_vectors(maps: np.ndarray, axis: int = -3) -> np.ndarray:
    """With Σ|S|² = 1 at each pixel."""
    return maps * np.expand_dims(1 / np.maximum(root_sum_of_squares(maps, axis), 1e-18), axis)


def normalised_maps(maps: np.ndarray) -> np.ndarray:
    """Each set of `maps` (sets, C, H, W), of any units, with Σ|S|² = 1, or zero where it is faint."""
    maps = maps * (1 / (float(np.abs(maps).max()) or 1.0))
    return maps * _inverse(root_sum_of_squares(maps))[:, None]


def combine_coils(
    coils: np.ndarray, maps: np.ndarray | None = None, guide: np.ndarray | None = None
) -> np.ndarray:
    """One picture from coil images (C, H, W).

    The user's `maps` (sets, C, H, W) define it by least squares; two sets add in squares. Otherwise its size
    is the coils' root sum of squares, and its phase is that along `guide` (C, H, W), or the brightest coil's.
    """
    if maps is not None:
        parts = (normalised_maps(maps).conj() * coils).sum(1) * _inverse(
            np.hypot.reduce(np.abs(maps), axis=1)
        )
        return parts[0] if len(parts) == 1 else np.hypot(*np.abs(parts)) * unit(parts[0])
    if len(coils) == 1:
        return coils[0]
    peaks = np.abs(coils).max((1, 2))
    peak = float(peaks.max()) or 1.0
    coils = coils * (1 / peak)  # squares would leave float32's range
    along = coils[peaks.argmax()] if guide is None else (guide.conj() * coils).sum(0)
    return peak * root_sum_of_squares(coils) * unit(along)


def _inverse(strength: np.ndarray) -> np.ndarray:
    return np.divide(1, strength, out=np.zeros_like(strength), where=strength > FAINT * strength.max())
