"""A last check of every reconstruction: does one image explain the measurements, but for their noise?"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loa_tf.physics.measurement import Measurement
from loa_tf.recon.aliasing import is_aliased
from loa_tf.recon.off_grid.measurement import OffGridMeasurement

SUSPECT = 0.03  # a slice whose residual is a smaller share of its data needs no closer look
NOISE_MARGIN = 2.0  # times the residual's level in outer k-space: a residual up to this is noise
UNEXPLAINED = 0.07  # the share of the data that may be left beyond that
DISAGREEMENT = 0.45  # and a further share, where readouts cross and motion parts them; real ones left 0.34
COMPRESSED = 0.25  # or one that fewer virtual coils drop, which hardly shows in a root sum of squares
OVERLAPPING = 0.06  # the share of the image's middle that a second image there may have
FAINT = 0.3  # a slice is judged against at least this share of the strongest one


class Misfit(NamedTuple):
    """Norms of one slice's k-space, its `overlap`, and whether aliasing seems to be left."""

    unexplained: float
    data: float
    overlap: float = 0.0
    is_aliased: bool = False


def slice_misfit(m: Measurement, x: np.ndarray, measured: np.ndarray, residual: float) -> Misfit:
    """How x explains the scan's own `measured` k-space. `residual` is the solver's, as a share of it."""
    if isinstance(m, OffGridMeasurement):
        predicted = m.sampling.forward(m.coil_images(x))
        return misfit((m.sampling.roots * measured)[:, m.mask], predicted[:, m.mask], m.radius, DISAGREEMENT)

    samples, predicted = measured[:, m.mask].astype(complex), m.predict(x)
    unmix = np.eye(m.coils) if m.unmix is None else m.unmix
    data, dropped = float(np.linalg.norm(samples)), 0.0
    if m.coils < len(measured):
        dropped = float(np.linalg.norm(samples - unmix @ m.kspace[:, m.mask])) / (data or 1)
    if residual < SUSPECT and dropped < COMPRESSED:
        return Misfit(0.0, data, is_aliased=is_aliased(m, predicted))
    rows, columns = (index / side - 0.5 for index, side in zip(np.nonzero(m.mask), m.mask.shape, strict=True))
    fit = misfit(samples, unmix @ predicted[:, m.mask], np.hypot(rows, columns), min(dropped, COMPRESSED))
    return fit._replace(is_aliased=is_aliased(m, predicted))


def misfit(measured: np.ndarray, predicted: np.ndarray, radius: np.ndarray, allowed: float = 0.0) -> Misfit:
    """For samples (coils, n) at these distances from zero frequency. A share of them is `allowed` to be left.

    Noise leaves the same residual everywhere. A wrong model leaves most where the signal is, at the centre.
    """
    present = measured.any(axis=0)  # zero padding says nothing of the noise
    if not present.any():
        return Misfit(0.0, 0.0)
    measured, radius = measured[:, present].astype(complex), radius[present]
    power = np.abs(measured - predicted[:, present]) ** 2
    noise = np.median(power[:, radius >= np.median(radius)], axis=1).sum() / np.log(2) * len(radius)
    data = float(np.linalg.norm(measured))
    excess = power.sum() - NOISE_MARGIN**2 * noise - (allowed * data) ** 2
    return Misfit(float(max(excess, 0) ** 0.5), data)


def overlap(x: np.ndarray, maps: np.ndarray | None) -> float:
    """The second image's share of the middle of x (sets, H, W), if its maps cover most of the middle.

    A second set of maps fits a ghost as well as it fits a fold. But a fold comes in from the edges.
    """
    rows, columns = (slice(n // 4, n - n // 4) for n in x.shape[1:])
    if maps is None or len(maps) == 1 or maps[1, :, rows, columns].any(axis=0).mean() < 0.5:
        return 0.0
    middle = x[:, rows, columns].astype(complex)
    return float(np.linalg.norm(middle[1]) / (np.linalg.norm(middle) or 1))


def warn_of_misfit(misfits: Sequence[Misfit], causes: Sequence[str]) -> None:
    unexplained, data, overlaps, aliased = np.transpose(misfits)
    against = np.maximum(data, FAINT * data.max() or 1)
    shares, overlaps = unexplained / against, overlaps * data / against
    if shares.max() > UNEXPLAINED:
        warnings.warn(
            f"the image does not explain the measurements{_where(shares, UNEXPLAINED)}: {shares.max():.0%} "
            f"of the data is left over beyond the noise. Likely causes: {'; '.join(causes)}",
            stacklevel=3,
        )
    elif overlaps.max() > OVERLAPPING:
        warnings.warn(
            f"one image does not explain the measurements{_where(overlaps, OVERLAPPING)}: the coils see a "
            "second one across its middle. Likely causes: a ghost, from motion or from shifted or reversed "
            "lines; several slices excited at once; slices that were read as coils (see loa-tf inspect); an "
            "object twice as wide as the field of view",
            stacklevel=3,
        )
    elif (aliased := aliased * (data >= FAINT * data.max()) * data).any():
        warnings.warn(
            f"the image is probably still aliased{_where(aliased, 0)}, and may be worse than zero-filling. "
            "Likely causes: too few central lines; more undersampling than the coils can undo; an object "
            "wider than the field of view",
            stacklevel=3,
        )


def _where(shares: np.ndarray, limit: float) -> str:
    where = f" in {np.sum(shares > limit)} of {len(shares)} slices, most in slice {shares.argmax()}"
    return where * (len(shares) > 1)
