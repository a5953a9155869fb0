"""Telling noise from fine detail in outer k-space: detail fades with the frequency, and noise does not."""

from typing import NamedTuple

import numpy as np

from loa_tf.physics.noise import DEAD, sample_noise

INNER = 0.3  # of the way to the edge of k-space: inside it, no power law fits the signal
RINGS, POINTS_A_RING = 8, 24
LOUD, FLAT = 1.7, 1.3  # ratios of sizes: to the median coil, and of the middle of k-space to its edge
SLOPES = np.linspace(2.5, 6, 8)  # by which the power of real objects falls


class Floor(NamedTuple):
    """Deviations of one complex sample, in the scan's units."""

    noise: float
    detail: float  # what is left of the signal at the edge of k-space

    @property
    def scale(self) -> float:
        """What a prior should smooth away. Some detail counts as noise, since no prior predicts all of it."""
        return float(np.hypot(self.noise, 0.4 * self.detail))


def estimate_whitener(samples: np.ndarray, radius: np.ndarray) -> np.ndarray | None:
    """A matrix (C, C) that turns down any coil whose noise is far above the others', as a faulty one's is.

    A coil that is strong in signal is left alone: its power still falls towards the edge of k-space.
    """
    if len(samples) < 3:
        return None
    order = np.argsort(radius)[np.count_nonzero(radius < INNER) :]
    if len(order) < RINGS * POINTS_A_RING:
        return None
    near, _, far = (np.abs(samples[:, ring]).mean(1) for ring in np.array_split(order, 3))
    usual = np.sort(far)[len(far) // 2]
    loud = (far > LOUD * usual) & (near < FLAT * far)
    if not (usual and loud.any()):
        return None
    return np.diag(usual / np.where(loud, far, usual)).astype(np.complex64)


def noise_floor(samples: np.ndarray, radius: np.ndarray) -> Floor:
    """Fit σ² + A r⁻ᵅ to the power of `samples` (C, n) at radius r, in the weaker half of the virtual coils.

    The radius is 1 at the edge of what was measured. A filter that fades the edge of k-space fades its noise
    too, and what it leaves counts as detail. So does everything, if the samples are too few to fit.
    """
    order = np.argsort(radius, kind="stable")[np.count_nonzero(radius < INNER) :]
    if len(order) < RINGS * max(POINTS_A_RING, len(samples)):
        return Floor(0.0, sample_noise(samples, radius))

    samples = samples[:, order].astype(complex)
    outer = samples[:, len(order) // 2 :]
    powers, modes = np.linalg.eigh(outer @ outer.conj().T)
    alive = modes[:, powers >= DEAD**2 * powers[-1]]
    weak = np.abs(alive[:, : (alive.shape[1] + 1) // 2].conj().T @ samples) ** 2
    power = np.array([np.median(ring, 1).mean() / np.log(2) for ring in np.array_split(weak, RINGS, 1)])
    if not power.all():
        return Floor(0.0, 0.0)
    radii = np.array([ring.mean() for ring in np.array_split(radius[order], RINGS)])
    variance = min(min(_fit(radii**-slope, power) for slope in SLOPES)[1], power[-1])
    return Floor(float(variance**0.5), float((power[-1] - variance) ** 0.5))


def _fit(signal: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """The relative error and the σ² of the best σ² + A·signal, with neither below zero."""
    terms = np.stack([1 / power, signal / power], 1)
    fits = []
    for used in ([0, 1], [0], [1]):
        factors = np.zeros(2)
        factors[used] = np.linalg.lstsq(terms[:, used] * power[-1], np.ones_like(power))[0] * power[-1]
        if (factors >= 0).all():
            fits.append((float(np.sum((terms @ factors - 1) ** 2)), float(factors[0])))
    return min(fits)
