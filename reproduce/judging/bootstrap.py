"""Uncertainty: from which patients were tested, and from which seed trained the models."""

from dataclasses import asdict, dataclass
from functools import cache

import numpy as np
from scipy import stats

RESAMPLES = 10_000
LEVEL = 0.95
FEWEST_PATIENTS = 3  # with fewer, resamples say nothing about other patients


@dataclass(frozen=True)
class Estimate:
    """An effect, its interval over patients, and the half-width of that over seeds. NaN is unknown."""

    effect: float = np.nan
    low: float = np.nan
    high: float = np.nan
    seed_margin: float = np.nan

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval over patients and seeds. The two add in quadrature."""
        below, above = np.hypot([self.effect - self.low, self.high - self.effect], self.seed_margin)
        return float(self.effect - below), float(self.effect + above)

    def numbers(self) -> dict[str, float | None]:
        """The cells of a table's line."""
        values = asdict(self) | dict(zip(("lowest", "highest"), self.bounds, strict=True))
        return {name: None if np.isnan(value) else value for name, value in values.items()}


def resampled_means(values: np.ndarray, patients: np.ndarray) -> np.ndarray:
    """The mean over slices in each resample of whole patients; NaN if there are too few.

    Equal numbers of patients get the same resamples, so that differences between methods are paired.
    """
    names, owner = np.unique(patients, return_inverse=True)
    if len(names) < FEWEST_PATIENTS:
        return np.full(RESAMPLES, np.nan)
    counts = _counts(len(names))
    return counts @ np.bincount(owner, values) / (counts @ np.bincount(owner))


def interval(samples: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(samples, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    return float(low), float(high)


def seed_margin(effects: list[float], averaged: int) -> float:
    """Student's half-width for a mean of `averaged` seeds, given one effect for each of several seeds."""
    return float(stats.t.interval(LEVEL, len(effects) - 1)[1] * np.std(effects, ddof=1) / np.sqrt(averaged))


@cache
def _counts(patients: int) -> np.ndarray:
    """How often each patient is drawn in each resample."""
    return np.random.default_rng(0).multinomial(patients, np.full(patients, 1 / patients), RESAMPLES)
