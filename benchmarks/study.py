"""What `loa-tf study` costs beyond its reconstructions: `python -m benchmarks.study SCAN... --mask MASK`."""

import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.measure import processor, timed
from loa_tf import draw_mask, reconstruct
from loa_tf._support.threads import one_blas_thread, side_by_side, thread_count
from loa_tf.api.studies.plan import USUAL_METHODS
from loa_tf.datasets.references import read_scans
from loa_tf.files import Scan


def undersampled(paths: tuple[Path, ...], masks: tuple[str, ...]) -> list[Scan]:
    """Each slice under each mask."""
    slices = []
    for scan in (read_scans(path).first for path in paths):
        for mask in (draw_mask(spec, scan.image_shape) for spec in masks):
            slices += [replace(scan, kspace=one[None] * mask, mask=mask) for one in scan.kspace]
    return slices


def reconstructions(slices: list[Scan]) -> None:
    """On all cores, with nothing to import, read, score or write."""
    jobs = [(scan, method) for method in reversed(USUAL_METHODS) for scan in slices]
    with one_blas_thread(), warnings.catch_warnings(action="ignore"):
        for _ in side_by_side(lambda job: reconstruct(job[0], method=job[1]), jobs):
            pass


def command(paths: tuple[Path, ...], masks: tuple[str, ...]) -> None:
    """From its start to its exit, in a new folder."""
    with tempfile.TemporaryDirectory() as folder:
        start = [sys.executable, "-c", "from loa_tf.cli import main; main()", "study"]
        subprocess.run([*start, *paths, "--mask", *masks, "-o", folder], check=True, capture_output=True)


def seconds(work: Callable[[], None]) -> tuple[float, float]:
    """On the wall, and of all cores."""
    before = sum(os.times()[:4])
    return timed(work)[0], sum(os.times()[:4]) - before


@click.command()
@click.argument("scans", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--mask", "masks", multiple=True, required=True)
@click.option("--rounds", default=2, show_default=True)
def main(scans: tuple[Path, ...], masks: tuple[str, ...], rounds: int) -> None:
    """Time the whole command and its reconstructions alone, by turns. SCANS are fully sampled k-space."""
    slices = undersampled(scans, masks)
    reconstructions(slices[:1])
    works = {
        "the reconstructions": lambda: reconstructions(slices),
        "the study": lambda: command(scans, masks),
    }
    turns = [[seconds(work) for work in works.values()] for _ in range(rounds)]
    alone, whole = ([statistics.fmean(turn[n][clock] for turn in turns) for clock in (0, 1)] for n in (0, 1))
    ratios = [b / a for a, b in zip(alone, whole, strict=True)]
    rows = [[name, *values] for name, values in zip([*works, "ratio"], (alone, whole, ratios), strict=True)]
    click.echo(tabulate(rows, ["", "seconds", "CPU seconds"], floatfmt=".2f"))
    click.echo(f"{len(slices) * len(USUAL_METHODS)} reconstructions, {thread_count()} cores of {processor()}")


if __name__ == "__main__":
    main()
