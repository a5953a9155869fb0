"""Each pixel's expected error against the fully sampled scan, from draws of the posterior.

The measured samples are put back, so the two images differ only by the missing ones. Those hold detail that
the model did not find, and noise that no one can predict.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares
from loa_tf.physics.fourier import filtered
from loa_tf.physics.measurement import Measurement, normalised_maps
from loa_tf.recon.off_grid.measurement import OffGridMeasurement
from loa_tf.recon.uncertainty.posterior import Draws
from loa_tf.settings.config import RidgeConfig

BLUR = 2.5  # in pixels: a few draws give a region's variance, and not one pixel's
RIM = 4  # samples at the edge of k-space, where the maps' spectra wrap round in the model but not in a scan
CEILING = 2.0  # times the object's 95th percentile; a walk that slides off a saddle leaves a far higher spot
TINY = 1e-18


class Calibration(NamedTuple):
    """`python -m benchmarks.error_map.calibrate` fits these to simulated scans."""

    gain: float = 1.0  # of the posterior's variance
    growth: float = 0.16  # real detail has heavier tails than a Gaussian, so wide errors are wider still
    relief: float = 0.069  # a strong edge is more predictable than the prior's curvature there says
    noise: float = 1.6  # the residual lacks the noise that the image took up
    rim: float = 0.054
    off_grid: float = 1.3  # a further gain, for radial and spiral scans
    series: float = 0.61  # and for frames that are solved together


CALIBRATED = Calibration()
WITHOUT_EXPERTS = Calibration(1.6, 0.24, 0.13, 1.5, 0.1, 1.2, 0.42)  # fitted to `general-0.2`


def calibration_of(config: RidgeConfig) -> Calibration:
    return CALIBRATED if config.experts else WITHOUT_EXPERTS


class SliceError(NamedTuple):
    expected: np.ndarray  # (H, W), as a root mean square in the image's units
    lost: float  # the variance of the missed detail less that of the noise, summed over the object

    @classmethod
    def joined(cls, errors: Sequence["SliceError"]) -> "SliceError":
        """Those of successive frames as one, whose map is (frames, H, W)."""
        maps = [error.expected.reshape(-1, *error.expected.shape[-2:]) for error in errors]
        return cls(np.concatenate(maps), sum(error.lost for error in errors))


class Terms(NamedTuple):
    """The sources of error, as variances (H, W) of the magnitude, in units of `unit`²."""

    posterior: np.ndarray  # of the missing samples
    scale: np.ndarray  # the size of what the prior smooths away
    edges: np.ndarray  # the image's squared gradient
    noise: np.ndarray  # of the fully sampled image, by the residual
    floor: np.ndarray  # the squared bias, as the missing samples' noise would brighten dark regions
    rim: np.ndarray  # of what the model put at the edge of k-space
    missing: float  # the share of k-space
    roughness: float
    unit: float
    kinds: tuple[str, ...] = ()  # the names of the further gains that apply

    def detail(self, c: Calibration) -> np.ndarray:
        """The variance of what the model did not find."""
        scale = self.scale + TINY
        shape = (self.posterior / scale) ** c.growth * (1 + self.edges / scale) ** -c.relief
        gain = math.prod(getattr(c, name) for name in ("gain", *self.kinds))
        return gain * self.roughness * self.posterior * shape

    def variance(self, c: Calibration) -> np.ndarray:
        return self.detail(c) + c.noise * self.missing * self.noise + self.floor + c.rim * self.rim

    def of(self, image: np.ndarray, c: Calibration = CALIBRATED) -> SliceError:
        # Joined frames take up nearly all of the noise, so that of the missing samples counts as detail too.
        noise = (1 + self.missing) * self.scale / 2 if "series" in self.kinds else self.noise
        lost = (self.detail(c) - noise)[inside_of(image)].sum(dtype=float)
        return SliceError(self.unit * np.sqrt(self.variance(c)), self.unit**2 * float(lost))


def error_terms(
    m: Measurement, x: np.ndarray, draws: Draws, measured: np.ndarray, maps: np.ndarray | None
) -> Terms:
    """For the image `m.image(x, maps, measured)`, where `maps` are the user's."""
    assert m.unmix is not None
    predicted = m.coil_images(x)
    coils = m.restored(predicted, measured)
    unit = float(np.abs(coils).max()) or 1.0  # squares of the scan's own units could leave float32's range
    coils, predicted, unmix = coils / unit, predicted / unit, m.unmix / unit
    weights, gain = (None, 1.0) if maps is None else _weights(maps)
    image, direction = _magnitude(coils, weights)
    nothing = np.zeros_like(measured[:1])

    def power(change: np.ndarray) -> np.ndarray:
        """Of the change in the magnitude, to first order."""
        return np.square((direction.conj() * change).sum(0).real)

    powers = (power(m.restored(m.coil_images(each) / unit, nothing)) for each in draws.deviations)
    posterior = _blurred(sum(powers) / len(draws.deviations))
    if (inside := inside_of(image)).any():
        posterior = np.minimum(posterior, CEILING * np.percentile(posterior[inside], 95))
    rim = power(filtered(m.restored(predicted, nothing), _rim(image.shape))) * (m.coils > 1)

    white = np.exp(2j * np.pi * np.random.default_rng(0).random((1, *image.shape))).astype(coils.dtype)
    unseen = m.restored(white, nothing)
    missing = float(np.mean(np.abs(unseen) ** 2))
    covariance = _covariance(coils - predicted) / max(_covariance(white - unseen).real.item(), TINY)
    noise = _quadratic(covariance, direction) / 2
    total = np.trace(covariance).real if weights is None else sum(_quadratic(covariance, w) for w in weights)
    return Terms(
        posterior=posterior,
        scale=_blurred(_quadratic(m.scale**2 * unmix @ unmix.conj().T, direction)),
        edges=_blurred(sum((np.roll(image, 1, axis) - np.roll(image, -1, axis)) ** 2 / 4 for axis in (0, 1))),
        noise=_blurred(noise),
        floor=_blurred((np.sqrt(image**2 + missing * np.maximum(total - noise, 0)) - image) ** 2),
        rim=_blurred(rim),
        missing=missing,
        roughness=draws.roughness,
        unit=unit * gain,
        kinds=(*draws.kinds, *["off_grid"] * isinstance(m, OffGridMeasurement)),
    )


def inside_of(image: np.ndarray) -> np.ndarray:
    from loa_tf.reporting.metrics import object_of  # slow to import

    return object_of(np.abs(image).astype(float))


def _weights(maps: np.ndarray) -> tuple[np.ndarray, float]:
    """The coils' weights (sets, C, H, W) in the least-squares image of each set, and their unit."""
    largest = float(np.abs(maps).max()) or 1.0
    strength = root_sum_of_squares(maps / largest)[:, None]
    return normalised_maps(maps) / np.maximum(strength, TINY), 1 / largest


def _magnitude(coils: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The size of `combined` coil images, and its gradient (C, H, W) with respect to them."""
    parts = coils if weights is None else (weights.conj() * coils).sum(1)
    image = root_sum_of_squares(parts)
    shares = parts / np.maximum(image, TINY)
    return image, shares if weights is None else (weights * shares[:, None]).sum(0)


def _covariance(coils: np.ndarray) -> np.ndarray:
    """Between the coils, of neighbours' differences: these favour outer k-space, which is mostly noise."""
    steps = ((coils - np.roll(coils, 1, axis)).reshape(len(coils), -1) for axis in (1, 2))
    return sum(step @ step.conj().T for step in steps) / coils[0].size


def _quadratic(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """vᴴMv at each pixel of `vectors` (C, H, W)."""
    return np.maximum((vectors.conj() * mixed(matrix, vectors)).sum(0).real, 0)


def _rim(shape: tuple[int, ...]) -> np.ndarray:
    """In the FFT's order."""
    rim = np.ones(shape, np.complex64)
    rim[RIM:-RIM, RIM:-RIM] = 0
    return np.fft.ifftshift(rim)


def _blurred(variance: np.ndarray | float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(np.asarray(variance, np.float32), BLUR, mode="wrap", truncate=3)
