"""How noisy a scan is, judged from the scan itself."""

import numpy as np

from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.operators.cartesian import SampledFourier, Sampling

OUTER_SHARE = 0.1  # of the measured points, those farthest from zero frequency
FEWEST_POINTS, POINTS_A_COIL = 64, 16
DEAD = 1e-5  # a virtual coil this much weaker than the strongest holds only rounding


def noise_deviation(kspace: np.ndarray, mask: np.ndarray) -> float:
    """`sample_noise` of a slice (C, H, W) on the grid."""
    present, radius = SampledFourier(Sampling(mask)).radii(kspace)
    return sample_noise(kspace[:, present], radius)


def sample_noise(samples: np.ndarray, radius: np.ndarray) -> float:
    """The deviation σ of the complex noise in one of `samples` (C, n), which lie at these radii.

    The signal is weakest in outer k-space, and there in the weaker half of the virtual coils (the principal
    components). For complex Gaussian noise the median of |y|² is σ² ln 2. The estimate errs upwards for a
    very clean scan with few coils, whose fine detail counts as noise, and downwards for correlated coils.
    """
    if not len(radius):
        return 0.0
    count = min(
        len(radius), max(round(OUTER_SHARE * len(radius)), FEWEST_POINTS, POINTS_A_COIL * len(samples))
    )
    samples = samples[:, np.argpartition(radius, -count)[-count:]].astype(complex)
    powers, modes = np.linalg.eigh(samples @ samples.conj().T)
    alive = modes[:, powers >= DEAD**2 * powers[-1]]
    medians = np.median(np.abs(alive[:, : (alive.shape[1] + 1) // 2].conj().T @ samples), axis=1)
    return float(np.sqrt(np.mean(medians**2) / np.log(2)))


def estimate_noise(kspace: np.ndarray, mask: np.ndarray, maps: np.ndarray | None = None) -> np.ndarray:
    """For each slice, `noise_deviation` over the peak of the zero-filled image with its coils combined.

    `kspace` is (N, H, W) or (N, C, H, W), `mask` (H, W) or (N, H, W), and `maps` (N or 1, C, H, W).
    """
    count, shape = len(kspace), kspace.shape[-2:]
    masks = np.broadcast_to(np.asarray(mask, bool), (count, *shape))
    noise = np.zeros(count)
    for i, y in enumerate(kspace.reshape(count, -1, *shape)):
        images = ifft2c(y * masks[i])
        combined = (
            np.hypot.reduce(abs(images)) if maps is None else (maps[i % len(maps)].conj() * images).sum(0)
        )
        noise[i] = noise_deviation(y, masks[i]) / (float(np.abs(combined).max()) or np.inf)
    return noise
