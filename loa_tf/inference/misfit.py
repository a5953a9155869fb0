"""A last check of every reconstruction: does the image explain the measurements, but for their noise?"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SUSPECT = 0.03  # a slice whose residual is a smaller share of its data needs no closer look
NOISE_MARGIN = 2.0  # times the level of outer k-space: a residual up to this is noise
UNEXPLAINED = 0.1  # the share of the data that may be left beyond that
FAINT = 0.3  # a slice is judged against at least this share of the strongest one


class Misfit(NamedTuple):
    """Norms of one slice's k-space."""

    unexplained: float
    data: float


def misfit(measured: np.ndarray, predicted: np.ndarray, radius: np.ndarray) -> Misfit:
    """For samples (coils, n) at these distances from zero frequency."""
    measured = measured.astype(complex)
    present = measured.any(axis=0)  # zero padding says nothing of the noise
    if not present.any():
        return Misfit(0.0, 0.0)
    outer = measured[:, present & (radius >= np.median(radius[present]))]
    noise = np.median(np.abs(outer) ** 2, axis=1).sum() / np.log(2) * len(radius)
    excess = np.linalg.norm(measured - predicted) ** 2 - NOISE_MARGIN**2 * noise
    return Misfit(float(max(excess, 0) ** 0.5), float(np.linalg.norm(measured)))


def warn_of_misfit(misfits: Sequence[Misfit], causes: Sequence[str]) -> None:
    unexplained, data = np.transpose(misfits)
    shares = unexplained / np.maximum(data, FAINT * data.max() or 1)
    if shares.max() > UNEXPLAINED:
        where = f" in {np.sum(shares > UNEXPLAINED)} of {len(shares)} slices, most in slice {shares.argmax()}"
        warnings.warn(
            f"the image does not explain the measurements{where * (len(shares) > 1)}: {shares.max():.0%} of "
            f"the data is left over beyond the noise. Likely causes: {'; '.join(causes)}",
            stacklevel=3,
        )
