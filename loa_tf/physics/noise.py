"""How noisy a scan is, judged from the scan itself."""

import numpy as np

from loa_tf.physics.fourier import ifft2c

OUTER_SHARE = 0.1  # of the measured points, those farthest from zero frequency
FEWEST_POINTS = 64
SHRINKAGE = 0.02  # of a covariance towards white noise, which keeps a dead coil from being amplified


def estimate_noise(kspace: np.ndarray, mask: np.ndarray, maps: np.ndarray | None = None) -> np.ndarray:
    """For each slice, the deviation of one sample's complex noise over the zero-filled image's peak.

    The signal is weakest in outer k-space, and for complex Gaussian noise the median of |y|² is σ² ln 2.
    Fine detail counts as noise too, so the estimate errs upwards for a very clean scan.

    `kspace` is (N, H, W) or (N, C, H, W), `mask` (H, W) or (N, H, W), and `maps` (N or 1, C, H, W).
    """
    count, (height, width) = len(kspace), kspace.shape[-2:]
    kspace = kspace.reshape(count, -1, height, width)
    masks = np.broadcast_to(np.asarray(mask, bool), (count, height, width))
    radius = np.hypot(
        *np.meshgrid(*(np.fft.fftshift(np.fft.fftfreq(n)) for n in (height, width)), indexing="ij")
    )
    noise = np.zeros(count)
    for i, y in enumerate(kspace):
        measured = masks[i] & y.any(axis=0)  # zero padding is no measurement
        if not measured.any():
            continue
        share = min(1.0, max(OUTER_SHARE, FEWEST_POINTS / measured.sum()))
        outer = measured & (radius >= np.quantile(radius[measured], 1 - share))
        y = y * measured / np.abs(y).max()
        sigma = np.sqrt(np.median(np.abs(y[:, outer]) ** 2, axis=1).mean() / np.log(2))
        images = ifft2c(y)
        image = (
            np.linalg.norm(images, axis=0) if maps is None else (maps[i % len(maps)].conj() * images).sum(0)
        )
        noise[i] = sigma / (np.abs(image).max() or np.inf)
    return noise


def whitening(noise_scan: np.ndarray) -> np.ndarray:
    """The matrix (C, C) that makes the coils' noise independent and equal, from samples (C, n) of it."""
    coils = len(noise_scan)
    samples = noise_scan.astype(complex)
    covariance = samples @ samples.conj().T
    power = np.trace(covariance).real / coils
    if not 0 < power < np.inf or samples.shape[1] < 4 * coils:
        return np.eye(coils, dtype=np.complex64)
    variances, modes = np.linalg.eigh((1 - SHRINKAGE) * covariance / power + SHRINKAGE * np.eye(coils))
    return ((modes / np.sqrt(variances)) @ modes.conj().T).astype(np.complex64)
