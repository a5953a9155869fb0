"""Fit the error map's constants to simulated scans, and judge them on others.

    python -m benchmarks.error_map.calibrate IMAGES_DIR

IMAGES_DIR has stacks of magnitude images as `.nii.gz`. The constants belong in `Calibration`, in
loa_tf/inference/uncertainty/pixels.py. Fit them again when the `general` model or its preparation changes.
"""

from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from scipy.optimize import least_squares

from benchmarks.error_map.judging import blocks, rank_correlation, true_psnr
from benchmarks.error_map.simulation import simulated
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.inference.methods import runnable
from loa_tf.inference.slices import Slices
from loa_tf.inference.solve import solve_measurement
from loa_tf.inference.uncertainty.pixels import Calibration, Terms, error_terms
from loa_tf.inference.uncertainty.posterior import walk
from loa_tf.inference.uncertainty.verdict import TOO_MUCH, assessed
from loa_tf.models.tasks import USUAL_WEIGHT
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import ifft2c
from loa_tf.reporting.metrics import object_of
from loa_tf.solver.problem import Problem


class Case(NamedTuple):
    terms: Terms
    image: np.ndarray
    truth: np.ndarray
    inside: np.ndarray
    lost: float  # the share of the object that is truly lost


def case(folder: Path, seed: int) -> Case:
    scan, model = simulated(folder, seed), runnable()
    m = Slices((scan.kspace * scan.mask)[None], scan.mask, None).prepared(0, model)
    x, trace = solve_measurement(model, m, USUAL_WEIGHT)
    draws = walk(model.energy(Problem(m.operator, m.kspace), USUAL_WEIGHT), m.scale, x, trace.branch.size)
    image = np.abs(m.image(x, None, scan.kspace))
    truth, clean, best = (
        root_sum_of_squares(ifft2c(each))
        for each in (scan.kspace, scan.clean, np.where(scan.mask, scan.kspace, scan.clean))
    )
    inside = object_of(truth)
    missed, noise = np.mean((image - best)[inside] ** 2), np.var((truth - clean)[inside])
    lost = (max(missed - noise, 0) / np.mean(truth[inside] ** 2)) ** 0.5
    return Case(error_terms(m, x, draws, scan.kspace, None), image, truth, inside, lost)


def fitted(cases: list[Case]) -> Calibration:
    """Least squares on logarithms. A scan's level counts as much as the pattern of all its blocks."""
    actual = [blocks((each.image - each.truth) ** 2, each.inside) for each in cases]

    def misfits(constants: np.ndarray) -> np.ndarray:
        parts = []
        for each, true in zip(cases, actual, strict=True):
            expected = blocks(each.terms.variance(Calibration(*constants)), each.inside) * each.terms.unit**2
            ratio = np.log(expected / true)
            parts += [(ratio - ratio.mean()) / len(ratio) ** 0.5, [np.log(expected.mean() / true.mean())]]
        return np.concatenate(parts)

    fit = least_squares(misfits, [1, 0.1, 0.1, 1, 0.1], bounds=(0, np.inf), ftol=1e-4, diff_step=1e-3)
    return Calibration(*(float(f"{constant:.2g}") for constant in fit.x))


def summary(cases: list[Case], c: Calibration) -> str:
    rows = []
    for each in cases:
        error = each.terms.of(each.image, c)
        expected, share = assessed(each.image, *error)
        gap = expected - true_psnr(each.image, each.truth, each.inside)
        rank = rank_correlation(error.expected, each.image - each.truth, each.inside)
        rows.append((rank, abs(gap), share > TOO_MUCH, each.lost / TOO_MUCH))
    rank, gap, warned, lost = np.transpose(rows)
    good, bad = warned[lost < 0.75], warned[lost > 1.25]
    return (
        f"{len(cases)} scans: median rank correlation {np.median(rank):.2f}\n"
        f"  PSNR off by {gap.mean():.2f} dB on average, and {gap.max():.1f} at worst\n"
        f"  warned of {bad.sum():.0f} of the {len(bad)} that lose over {1.25 * TOO_MUCH:.0%}, "
        f"and of {good.sum():.0f} of the {len(good)} that lose under {0.75 * TOO_MUCH:.0%}"
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--scans", default=162, show_default=True, help="The last third is kept out of the fit.")
def main(folder: Path, scans: int) -> None:
    with one_blas_thread():
        cases = list(side_by_side(lambda seed: case(folder, seed), range(scans)))
    used, kept = cases[: 2 * scans // 3], cases[2 * scans // 3 :]
    c = fitted(used)
    click.echo(f"{c}\nfitted on {summary(used, c)}\nkept out, {summary(kept, c)}")
    click.echo(f"kept out, with the shipped constants, {summary(kept, Calibration())}")


if __name__ == "__main__":
    main()
