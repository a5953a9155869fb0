"""A last check of every reconstruction: does one image explain the measurements, but for their noise?"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loa_tf.physics.fourier import fft2c
from loa_tf.recon.diagnostics.aliasing import is_aliased
from loa_tf.recon.measurement import Measurement

SUSPECT = 0.03  # a slice whose residual is a smaller share of its data needs no closer look
NOISE_MARGIN = 2.0  # times the residual's level in outer k-space: a residual up to this is noise
UNEXPLAINED = 0.07  # the share of the data that may be left beyond that
COMPRESSED = 0.25  # and a share that fewer virtual coils drop, which hardly shows in a root sum of squares
FOLDED = 0.1  # the share of the image's peak above which its second set is needed
OVERLAPPING = 0.05  # the share of the image's middle that a second image there may have
FAINT = 0.3  # a slice is judged against at least this share of the strongest one


class Misfit(NamedTuple):
    """Norms of one slice's k-space, its `overlap`, and whether aliasing seems to be left."""

    unexplained: float
    data: float
    overlap: float = 0.0
    is_aliased: bool = False
    is_folded: bool = False


def slice_misfit(
    m: Measurement, n: int, x: np.ndarray, coils: np.ndarray, samples: np.ndarray, residual: float
) -> Misfit:
    """How x, whose coil images these are, explains the `samples` of frame n. `residual` is the solver's."""
    sampling = m.samplings[n]
    present, radius = sampling.radii(samples)
    measured = samples[:, present] * sampling.roots[present]
    data, unexplained = float(np.linalg.norm(measured)), 0.0
    dropped = float(np.linalg.norm(measured - m.coils.unmix @ m.y[n][:, present])) / (data or 1)
    if data and (residual >= SUSPECT or dropped >= COMPRESSED):
        allowed = np.hypot(min(dropped, COMPRESSED), sampling.disagreement)
        unexplained = beyond_noise(measured - sampling.forward(coils)[:, present], radius, allowed * data)
    if np.linalg.norm(x[0]) < NOISE_MARGIN * m.noise * x[0].size ** 0.5:  # there is nothing to be aliased
        return Misfit(m.coils.unit * unexplained, m.coils.unit * data)
    # Other frames, or readouts that cross, fill the gaps.
    is_alone = not sampling.disagreement and m.is_sampled_alike
    aliased = is_alone and is_aliased(fft2c(coils.reshape(-1, *present.shape)), present, m.coils.is_narrow)
    shared = max(overlap(x) - sampling.disagreement, 0)
    return Misfit(m.coils.unit * unexplained, m.coils.unit * data, shared, aliased, is_folded(m, x))


def is_folded(m: Measurement, x: np.ndarray) -> bool:
    """Whether x (sets, H, W) needs its second set, for more than noise."""
    is_bright = np.abs(x[1:]).max(initial=0) > FOLDED * np.abs(x[0]).max()
    return bool(is_bright and np.linalg.norm(x[1:]) > m.floor() * x[0].size ** 0.5)


def beyond_noise(left: np.ndarray, radius: np.ndarray, allowed: float = 0.0) -> float:
    """The norm of what is `left` (coils, n) at these radii, without its noise and an `allowed` part.

    Noise leaves the same residual everywhere. A wrong model leaves most where the signal is, at the centre.
    """
    power = np.abs(left.astype(complex)) ** 2
    noise = np.median(power[:, radius >= np.median(radius)], axis=1).sum() / np.log(2) * len(radius)
    return float(max(power.sum() - NOISE_MARGIN**2 * noise - allowed**2, 0) ** 0.5)


def overlap(x: np.ndarray) -> float:
    """The second image's share of the middle of x (sets, H, W).

    A second set of maps fits a ghost as well as it fits a fold. But a fold comes in from the edges.
    """
    middle = x[:, *(slice(n // 3, n - n // 3) for n in x.shape[1:])]
    return float(np.linalg.norm(middle[1:]) / (np.linalg.norm(middle) or 1))


def warn_of_misfit(misfits: Sequence[Misfit], causes: Sequence[str]) -> None:
    unexplained, data, overlaps, aliased, _ = np.transpose(misfits)
    against = np.maximum(data, FAINT * data.max() or 1)
    shares, overlaps = unexplained / against, overlaps * data / against
    if shares.max() > UNEXPLAINED:
        warnings.warn(
            f"the image does not explain the measurements{_where(shares, UNEXPLAINED)}: {shares.max():.0%} "
            f"of the data is left over beyond the noise. Likely causes: {'; '.join(causes)}",
            stacklevel=5,
        )
    elif overlaps.max() > OVERLAPPING:
        warnings.warn(
            f"one image does not explain the measurements{_where(overlaps, OVERLAPPING)}: the coils see a "
            "second one across its middle. Likely causes: a ghost, from motion or from shifted or reversed "
            "lines; several slices excited at once; slices that were read as coils (see loa-tf inspect); an "
            "object twice as wide as the field of view",
            stacklevel=5,
        )
    elif (aliased := aliased * (data >= FAINT * data.max()) * data).any():
        warnings.warn(
            f"the image is probably still aliased{_where(aliased, 0)}, and may be worse than zero-filling. "
            "Likely causes: too few central lines; more undersampling than the coils can undo; an object "
            "wider than the field of view",
            stacklevel=5,
        )


def _where(shares: np.ndarray, limit: float) -> str:
    where = f" in {np.sum(shares > limit)} of {len(shares)} slices, most in slice {shares.argmax()}"
    return where * (len(shares) > 1)
