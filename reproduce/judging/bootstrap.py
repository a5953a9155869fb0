"""Uncertainty: from which patients were tested, and from which seed trained the models."""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from loa_tf._support.files import atomic_path

RESAMPLES = 10_000
LEVEL = 0.95
MOST_SEEDS = 1000  # that `--seeds` takes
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


def resampled_means(values: np.ndarray, patients: np.ndarray, folder: Path) -> np.ndarray:
    """The mean over slices in each resample of whole patients; NaN if there are too few.

    Equal numbers of patients get the same resamples, so that differences between methods are paired.
    """
    names, owner = np.unique(patients, return_inverse=True)
    if len(names) < FEWEST_PATIENTS:
        return np.full(RESAMPLES, np.nan)
    counts = _counts(len(names), folder)
    return counts @ np.bincount(owner, values) / (counts @ np.bincount(owner))


def interval(samples: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(samples, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    return float(low), float(high)


def seed_margin(effects: list[float], averaged: int) -> float:
    """Student's half-width for a mean of `averaged` seeds, given one effect for each of several seeds."""
    t = stats.t.ppf((1 + LEVEL) / 2, len(effects) - 1)
    return float(t * np.std(effects, ddof=1) / np.sqrt(averaged))


def seeds_needed(found: Estimate, seeds: int) -> int | None:
    """The fewest seeds whose interval would leave out zero, if the effect and its spreads stayed.

    None if there is no such number: the patients alone leave the sign open, or the spread is unknown.
    """
    counts = np.arange(seeds, MOST_SEEDS + 1)
    margins = stats.t.ppf((1 + LEVEL) / 2, counts - 1) / np.sqrt(counts)
    patients = found.effect - found.low if found.effect > 0 else found.high - found.effect
    enough = np.hypot(patients, found.seed_margin * margins / margins[0]) < abs(found.effect)
    return int(counts[enough][0]) if enough.any() else None


@cache
def _counts(patients: int, folder: Path) -> np.ndarray:
    """How often each patient is drawn in each resample. Kept in `folder`, as TensorFlow is slow to load."""
    path = folder / f"resamples-{RESAMPLES}x{patients}.npy"
    if not path.exists():
        from loa_tf._support.runtime import tfp

        draws = tfp().distributions.Multinomial(float(patients), logits=np.zeros(patients, np.float32))
        with atomic_path(path, overwrite=True) as scratch:
            np.save(scratch, draws.sample(RESAMPLES, seed=(0, 0)).numpy())
    return np.load(path)
