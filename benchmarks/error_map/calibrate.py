"""Fit the error map's constants to simulated scans, and judge them on others.

    python -m benchmarks.error_map.calibrate IMAGES_DIR

IMAGES_DIR has stacks of magnitude images as `.nii.gz`. The constants belong in `ErrorConstants`, in
loa_tf/recon/uncertainty/pixels.py. Fit them again when the `general` model or its preparation changes.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import click
import numpy as np
from scipy.optimize import least_squares

from benchmarks.error_map.judging import blocks, rank_correlation, true_psnr
from benchmarks.error_map.simulation import Simulated, off_grid, one_slice, series
from loa_tf import reconstruct
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import ifft2c
from loa_tf.recon.uncertainty.pixels import Terms, error_terms
from loa_tf.recon.uncertainty.verdict import TOO_MUCH, assessed
from loa_tf.reporting.metrics import object_of
from loa_tf.settings.recipe import ErrorConstants

# Each kind of scan, how many of them, and the constants that they decide.
KINDS = (
    (one_slice, 135, ("gain", "growth", "relief", "noise", "rim")),
    (off_grid, 24, ("off_grid",)),
    (series, 36, ("series",)),
)


class Case(NamedTuple):
    """A scan's middle frame."""

    terms: Terms
    image: np.ndarray
    truth: np.ndarray
    inside: np.ndarray
    lost: float  # the share of the object that is truly lost


def case(scan: Simulated) -> Case:
    found = []

    def recorded(*arguments: Any) -> Terms:
        found.append(error_terms(*arguments))
        return found[-1]

    with patch("loa_tf.recon.combine.error_terms", recorded), warnings.catch_warnings(action="ignore"):
        images = reconstruct(**scan.arguments, error_map=True).image
    image, truth, clean, best = (
        root_sum_of_squares(each[len(each) // 2])
        for each in (
            images.reshape(-1, 1, *images.shape[-2:]),
            *map(ifft2c, (scan.kspace, scan.clean, np.where(scan.mask, scan.kspace, scan.clean))),
        )
    )
    inside = object_of(truth)
    missed, noise = np.mean((image - best)[inside] ** 2), np.var((truth - clean)[inside])
    lost = (max(missed - noise, 0) / np.mean(truth[inside] ** 2)) ** 0.5
    return Case(found[len(found) // 2], image, truth, inside, lost)


def fitted(cases: list[Case], c: ErrorConstants, names: Sequence[str]) -> ErrorConstants:
    """Least squares on logarithms. A scan's level counts as much as the pattern of all its blocks."""
    actual = [blocks((each.image - each.truth) ** 2, each.inside) for each in cases]

    def misfits(constants: np.ndarray) -> np.ndarray:
        tried, parts = replace(c, **dict(zip(names, constants, strict=True))), []
        for each, true in zip(cases, actual, strict=True):
            expected = blocks(each.terms.variance(tried), each.inside) * each.terms.unit**2
            ratio = np.log(expected / true)
            parts += [(ratio - ratio.mean()) / len(ratio) ** 0.5, [np.log(expected.mean() / true.mean())]]
        return np.concatenate(parts)

    fit = least_squares(misfits, [0.5] * len(names), bounds=(0, np.inf), ftol=1e-4, diff_step=1e-3)
    return replace(c, **{name: float(f"{value:.2g}") for name, value in zip(names, fit.x, strict=True)})


def summary(cases: list[Case], c: ErrorConstants) -> str:
    rows = []
    for each in cases:
        error = each.terms.of(each.image, c)
        expected, share = assessed(each.image, *error)
        gap = expected - true_psnr(each.image, each.truth, each.inside)
        rank = rank_correlation(error.expected, each.image - each.truth, each.inside)
        rows.append((rank, abs(gap), share > TOO_MUCH, each.lost / TOO_MUCH))
    rank, gap, warned, lost = np.transpose(rows)
    good, bad = warned[lost < 0.8], warned[lost > 1.2]
    return (
        f"{len(cases)} scans: median rank correlation {np.median(rank):.2f}\n"
        f"  PSNR off by {gap.mean():.2f} dB on average, and {gap.max():.1f} at worst\n"
        f"  warned of {bad.sum():.0f} of the {len(bad)} that lose over {1.2 * TOO_MUCH:.0%}, "
        f"and of {good.sum():.0f} of the {len(good)} that lose under {0.8 * TOO_MUCH:.0%}"
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--only", type=click.Choice([kind.__name__ for kind, _, _ in KINDS]), help="One kind of scan.")
def main(folder: Path, only: str | None) -> None:
    c = ErrorConstants()
    for kind, count, names in KINDS:
        if only not in (None, kind.__name__):
            continue
        cases = [case(kind(folder, seed)) for seed in range(count)]
        c = fitted(cases[: 2 * count // 3], c, names)
        click.echo(f"{kind.__name__}, the third that was kept out, {summary(cases[2 * count // 3 :], c)}")
    click.echo(c)


if __name__ == "__main__":
    main()
