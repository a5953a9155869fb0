"""A study's scores, and their means and intervals over the scans."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from tabulate import tabulate

from loa_tf.reporting.metrics import DIGITS, TITLES

CONFIDENCE = 0.95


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
            return cls(float(np.mean(values)), np.nan)
        error = np.std(values, ddof=1) / count**0.5
        return cls(float(np.mean(values)), float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error))

    def text(self, digits: int, sign: str = "") -> str:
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
        """One for each mask and method."""
        groups: dict[tuple[str, str], dict[str, list]] = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            groups[row.mask, row.method][row.scan].append((row.psnr, row.ssim, row.nmse, row.seconds))
        means = {
            key: np.array([np.mean(v, axis=0) for v in scans.values()]).T for key, scans in groups.items()
        }
        summaries = []
        for mask, method in ((mask, method) for mask in self.masks for method in self.methods):
            scans, (psnr, ssim, nmse, seconds) = groups[mask, method], means[mask, method]
            with np.errstate(invalid="ignore"):
                gain = psnr - means[mask, self.methods[0]][0]
                estimates = [Estimate.of(values) for values in (psnr, ssim, nmse, gain)]
            speed = float(np.mean([self.scans[scan].accelerations[mask] for scan in scans]))
            by_scan = dict(zip(scans, psnr.tolist(), strict=True))
            summaries.append(Summary._make([mask, method, speed, *estimates, float(seconds.mean()), by_scan]))
        return summaries

    def score_table(self) -> list[Sequence[object]]:
        """The rows under their header. Only a study with a series has the column `frame`."""
        width = len(Row._fields) - (not any(scan.is_series for scan in self.scans.values()))
        return [Row._fields[:width], *([_cell(value) for value in row[:width]] for row in self.rows)]

    def summary_table(self) -> list[Sequence[object]]:
        """The summaries under their header, each mean with the ends of its interval."""
        names = (*TITLES, "gain")
        header = [name + end for name in names for end in ("", "_low", "_high")]
        rows: list[Sequence[object]] = [["mask", "method", "acceleration", "scans", *header, "seconds"]]
        for each in self.summaries:
            estimates = (getattr(each, name) for name in names)
            ends = [value for mean, margin in estimates for value in (mean, mean - margin, mean + margin)]
            cells = [each.mask, each.method, each.acceleration, len(each.by_scan), *ends, each.seconds]
            rows.append([_cell(value) for value in cells])
        return rows

    def __str__(self) -> str:
        rows = [
            [
                *([each.mask, f"{each.acceleration:.1f}"] if each.method == self.methods[0] else ["", ""]),
                each.method,
                *(getattr(each, name).text(DIGITS[name]) for name in TITLES),
                len(each.by_scan),
            ]
            for each in self.summaries
        ]
        header = ["mask", "acceleration", "method", *TITLES.values(), "scans"]
        return tabulate(rows, header, disable_numparse=True)


def _cell(value: object) -> object:
    return ("" if np.isnan(value) else f"{value:.7g}") if isinstance(value, float) else value
