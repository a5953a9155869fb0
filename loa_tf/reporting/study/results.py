"""A study's scores, and their means and intervals over the scans."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from tabulate import tabulate

from loa_tf._support.errors import InputError
from loa_tf.reporting.metrics import DIGITS, TITLES
from loa_tf.settings.masks import RegularSpec, parse_mask

CONFIDENCE = 0.95
GRAPPA = "grappa"  # the scanner's method, which has rows only where it applies


class Row(NamedTuple):
    """One image's scores: a row of `scores.csv`."""

    scan: str
    slice: int
    mask: str
    method: str
    psnr: float
    ssim: float
    nmse: float
    seconds: float
    frame: int = 0


class Estimate(NamedTuple):
    """A mean over scans, and half the width of its confidence interval, which is NaN for one scan."""

    mean: float
    margin: float

    @classmethod
    def of(cls, values: Sequence[float] | np.ndarray) -> "Estimate":
        count = len(values)
        if count < 2 or not np.isfinite(values).all():  # an exact image has an infinite PSNR
            return cls(sum(values) / count if count else np.nan, np.nan)
        error = np.std(values, ddof=1) / count**0.5
        return cls(float(np.mean(values)), float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error))

    def text(self, digits: int, sign: str = "") -> str:
        if np.isnan(self.mean):
            return ""
        return f"{self.mean:{sign}.{digits}f}" + f" ± {self.margin:.{digits}f}" * (not np.isnan(self.margin))


class Summary(NamedTuple):
    """One method under one mask. Each scan counts once, by the mean of its slices."""

    mask: str
    method: str
    acceleration: float
    psnr: Estimate
    ssim: Estimate
    nmse: Estimate
    gain: Estimate  # of PSNR over the first method, scan by scan
    seconds: float  # for one image
    by_scan: dict[str, float]  # PSNR
    ssim_by_scan: dict[str, float]
    over_grappa: Estimate  # as `gain`, on the scans where GRAPPA applies


class Setting(NamedTuple):
    """What a mask's name says."""

    curve: str  # which it shares with masks that differ only in speed. A file has none.
    r: int | None  # as typed at a scanner

    @classmethod
    def of(cls, mask: str) -> "Setting":
        try:
            spec = parse_mask(mask)
        except InputError:
            return cls("", None)
        if isinstance(spec, RegularSpec):
            return cls(spec.pattern + spec.options, spec.factor)
        return cls(spec.pattern, None)


@dataclass(frozen=True)
class ScanRecord:
    """What a study knows of a scan beside its scores."""

    contents: str
    is_simulated: bool
    is_series: bool
    strong: Sequence[int]  # the slices that hold a good part of the object
    affine: np.ndarray | None
    is_placed: bool
    notes: list[str]  # how it was read
    warnings: list[str]
    accelerations: dict[str, float] = field(default_factory=dict)  # by mask


@dataclass(frozen=True)
class Study:
    """The scores of a study. `print` gives a table."""

    folder: Path
    masks: tuple[str, ...]
    methods: tuple[str, ...]
    rows: list[Row]
    scans: dict[str, ScanRecord]
    left_out: dict[str, str]  # a scan, or "SCAN under MASK", with the cause
    reused: int  # of the rows, those that an earlier run had left

    @cached_property
    def summaries(self) -> list[Summary]:
        """One for each mask and each method that applies under it."""
        groups: dict[tuple[str, str], dict[str, list]] = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            groups[row.mask, row.method][row.scan].append((row.psnr, row.ssim, row.nmse, row.seconds))
        means = {
            key: {scan: np.mean(values, axis=0).tolist() for scan, values in scans.items()}
            for key, scans in groups.items()
        }

        def gain(mask: str, method: str, rival: str) -> Estimate:
            ours, theirs = means[mask, method], means.get((mask, rival), {})
            return Estimate.of([ours[scan][0] - theirs[scan][0] for scan in ours if scan in theirs])

        def summary(mask: str, method: str) -> Summary:
            scans = means[mask, method]
            psnr, ssim, nmse, seconds = zip(*scans.values(), strict=True)
            speeds = [self.scans[scan].accelerations[mask] for scan in self.scans_under(mask)]
            estimates = [*map(Estimate.of, (psnr, ssim, nmse)), gain(mask, method, self.methods[0])]
            by_scan = (dict(zip(scans, values, strict=True)) for values in (psnr, ssim))
            parts = (
                mask,
                method,
                fmean(speeds),
                *estimates,
                fmean(seconds),
                *by_scan,
                gain(mask, method, GRAPPA),
            )
            return Summary._make(parts)

        return [summary(*key) for key in product(self.masks, self.methods) if key in means]

    def scans_under(self, mask: str) -> set[str]:
        return {row.scan for row in self.rows if row.mask == mask}

    def score_table(self) -> list[Sequence[object]]:
        """The rows under their header. Only a study with a series has the column `frame`."""
        width = len(Row._fields) - (not any(scan.is_series for scan in self.scans.values()))
        return [Row._fields[:width], *([_cell(value) for value in row[:width]] for row in self.rows)]

    def summary_table(self) -> list[Sequence[object]]:
        """The summaries under their header, each mean with the ends of its interval."""
        names = (*TITLES, "gain", *["over_grappa"] * (GRAPPA in self.methods))
        header = [name + end for name in names for end in ("", "_low", "_high")]
        rows: list[Sequence[object]] = [["mask", "method", "acceleration", "scans", *header, "seconds"]]
        for each in self.summaries:
            estimates = (getattr(each, name) for name in names)
            ends = [value for mean, margin in estimates for value in (mean, mean - margin, mean + margin)]
            cells = [each.mask, each.method, each.acceleration, len(each.by_scan), *ends, each.seconds]
            rows.append([_cell(value) for value in cells])
        return rows

    def __str__(self) -> str:
        rows = []
        for n, each in enumerate(self.summaries):
            is_first = n == 0 or self.summaries[n - 1].mask != each.mask
            row = {"mask": each.mask * is_first, "acceleration": f"{each.acceleration:.1f}" * is_first}
            row["method"] = each.method
            row |= {title: getattr(each, name).text(DIGITS[name]) for name, title in TITLES.items()}
            if GRAPPA in self.methods:
                row["over GRAPPA"] = each.over_grappa.text(2, "+") * (each.method != GRAPPA)
            rows.append(row | {"scans": str(len(each.by_scan))})
        return tabulate(rows, "keys", disable_numparse=True)


def _cell(value: object) -> object:
    return ("" if np.isnan(value) else f"{value:.7g}") if isinstance(value, float) else value
