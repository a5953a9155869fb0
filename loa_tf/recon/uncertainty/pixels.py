"""Each pixel's expected error against the fully sampled scan, from draws of the posterior.

The measured samples are put back, so the two images differ only by the missing ones. Those hold detail that
the model did not find, and noise that no one can predict.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import mixed, normalised_maps, root_sum_of_squares
from loa_tf.physics.fourier import filtered
from loa_tf.recon.diagnostics.aliasing import copies
from loa_tf.recon.measurement import Measurement
from loa_tf.settings.recipe import ErrorConstants, PosteriorConstants

TINY = 1e-18


class SliceError(NamedTuple):
    expected: np.ndarray  # (H, W), as a root mean square in the image's units
    lost: float  # the variance of the missed detail less that of the noise, summed over the object


class Terms(NamedTuple):
    """The sources of error, as variances (H, W) of the magnitude, in units of `unit`²."""

    posterior: np.ndarray  # of the missing samples
    scale: np.ndarray  # the size of what the prior smooths away
    noise: np.ndarray  # of the fully sampled image, by the residual
    floor: np.ndarray  # the squared bias, as the missing samples' noise would brighten dark regions
    rim: np.ndarray  # of what the model put at the edge of k-space
    gap: np.ndarray  # of what partial Fourier or spokes left out, and the model did not put in
    missing: float  # the share of k-space
    alike: float | None  # the share of that which the other frames lack too, if any were solved with it
    is_copied: bool  # whether evenly spaced lines make more copies than there are coils
    has_coils: bool
    lacks_centre: bool  # as with a separate reference
    unit: float

    def detail(self, c: ErrorConstants) -> np.ndarray:
        """The variance of what the model did not find."""
        gain = c.gain if self.alike is None else c.varied + self.alike**4 * (c.alike - c.varied)
        gain *= c.copied if self.is_copied and self.alike is not None else 1
        return gain * self.posterior * (self.posterior / (self.scale + TINY)) ** c.growth

    def variance(self, c: ErrorConstants) -> np.ndarray:
        maps = (
            (c.uncentred if self.lacks_centre else c.mapped) if self.has_coils and self.alike is None else 1
        )
        everywhere = maps * (self.detail(c) + c.noise * self.missing * self.noise)
        return everywhere + self.floor + c.rim * self.rim + self.gap

    def of(self, image: np.ndarray, c: ErrorConstants) -> SliceError:
        # Joined frames take up nearly all of the noise, so that of the missing samples counts as detail too.
        noise = self.noise if self.alike is None else (1 + self.missing) * self.scale / 2
        lost = (self.detail(c) - noise)[inside_of(image)].sum(dtype=float)
        return SliceError(self.unit * np.sqrt(self.variance(c)), self.unit**2 * float(lost))


def error_terms(
    m: Measurement,
    n: int,
    x: np.ndarray,
    draws: Sequence[np.ndarray],
    measured: np.ndarray,
    maps: np.ndarray | None,
    c: PosteriorConstants,
) -> Terms:
    """For frame n, with its `measured` samples put back. `maps` are the user's."""
    sampling, unmix, unit = m.samplings[n], m.coils.unmix, m.coils.unit
    predicted = m.coils.seen(x)
    coils = sampling.restored(predicted, measured)
    weights, gain = (None, 1.0) if maps is None else _weights(maps)
    image, direction = _magnitude(coils, weights)
    nothing, blurred = np.zeros_like(measured[:1]), partial(_blurred, blur=c.blur)

    def power(change: np.ndarray) -> np.ndarray:
        """Of the change in the magnitude, to first order."""
        return np.square((direction.conj() * change).sum(0).real)

    powers = (power(sampling.restored(m.coils.seen(each), nothing)) for each in draws)
    posterior = blurred(sum(powers) / len(draws))
    if (inside := inside_of(image)).any():
        posterior = np.minimum(posterior, c.ceiling * np.percentile(posterior[inside], 95))
    has_coils = len(measured) > 1
    rim = has_coils * power(filtered(sampling.restored(predicted, nothing), _rim(image.shape, c.rim)))

    white = np.exp(2j * np.pi * np.random.default_rng(0).random((1, *image.shape))).astype(coils.dtype)
    unseen = sampling.restored(white, nothing)
    missing = float(np.mean(np.abs(unseen) ** 2))
    covariance = _covariance(coils - predicted) / max(_covariance(white - unseen).real.item(), TINY)
    noise = _quadratic(covariance, direction) / 2
    total = np.trace(covariance).real if weights is None else sum(_quadratic(covariance, w) for w in weights)
    return Terms(
        posterior=posterior,
        scale=blurred(_quadratic(m.noise**2 * unmix @ unmix.conj().T, direction)),
        noise=blurred(noise),
        floor=blurred((np.sqrt(image**2 + missing * np.maximum(total - noise, 0)) - image) ** 2),
        rim=blurred(rim),
        gap=_unfilled(sampling.mask, coils, direction, c),
        missing=missing,
        alike=_alike([each.mask for each in m.samplings], n),
        is_copied=copies(sampling.mask) > len(measured),
        has_coils=has_coils,
        lacks_centre=m.lacks_centre,
        unit=unit * gain,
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
    """The size of combined coil images, and its gradient (C, H, W) with respect to them."""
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


def _alike(masks: list[np.ndarray], n: int) -> float | None:
    return None if len(masks) == 1 else float(np.sum(~np.any(masks, 0)) / max(np.sum(masks[n] == 0), 1))


def _unfilled(
    mask: np.ndarray, coils: np.ndarray, direction: np.ndarray, c: PosteriorConstants
) -> np.ndarray:
    """Where nothing near was measured, the posterior is too narrow. Other samples tell what lies there."""

    def power(region: np.ndarray) -> np.ndarray:
        return _blurred(np.abs((direction.conj() * filtered(coils.copy(), region)).sum(0)) ** 2 / 2, c.blur)

    variance = np.zeros(mask.shape, np.float32)
    for region, like, factor in (_gap(mask), _corners(mask, c.fall)):
        if region.any() and like.any():
            expected = factor * power(like)
            variance += expected * max(0, 1 - power(region).mean() / (expected.mean() + TINY)) ** 2
    return variance


def _corners(mask: np.ndarray, fall: float) -> tuple[np.ndarray, np.ndarray, float]:
    """What lies beyond a measured disc; the disc's outer ring; and the ratio of their energies."""
    rows, columns = np.meshgrid(*map(np.fft.fftfreq, mask.shape), indexing="ij")
    radius, measured = np.hypot(rows, columns), np.fft.ifftshift(mask) > 0
    reach = radius[measured].max(initial=0)
    is_disc = reach < 1.1 * np.maximum(abs(rows), abs(columns))[measured].max(initial=0)
    beyond, ring = (radius > reach) & is_disc, (0.8 * reach < radius) & (radius <= reach)
    return beyond, ring, float(np.sum(radius[beyond] ** -fall) / (np.sum(radius[ring] ** -fall) or 1))


def _gap(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """What lies beyond all measured lines while its twin does not; its twin; and their energies' ratio."""
    inside, opposite = [], []
    for axis, n in enumerate(mask.shape):
        offsets, lines = np.fft.fftfreq(n, 1 / n), np.flatnonzero(mask.any(1 - axis)) - n // 2
        slack = np.diff(lines).max(initial=1)
        low, high = lines.min(initial=0) - slack, lines.max(initial=0) + slack
        inside.append((low < offsets) & (offsets < high) | (-low < high + slack) & (high < slack - low))
        opposite.append((low < -offsets) & (-offsets < high))
    gap = ~np.outer(*inside) & np.outer(*opposite)
    return gap, np.roll(gap[::-1, ::-1], 1, (0, 1)), 1.0


def _rim(shape: tuple[int, ...], widest: int) -> np.ndarray:
    """In the FFT's order. That of a small matrix is narrower, or it would be most of k-space."""
    rim, width = np.ones(shape, np.complex64), int(np.clip(min(shape) // 12, 1, widest))
    rim[width:-width, width:-width] = 0
    return np.fft.ifftshift(rim)


def _blurred(variance: np.ndarray | float, blur: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(np.asarray(variance, np.float32), blur, mode="wrap", truncate=3)
