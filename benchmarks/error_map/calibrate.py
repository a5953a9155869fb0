"""Fit the error map's constants to ordinary scans, drawn as `benchmarks.random_scans` draws them.

    python -m benchmarks.error_map.calibrate SOURCE... [--seed N]

The constants belong in `ErrorConstants`, in loa_tf/settings/recipe.py. Fit them again when the `general`
model or its pilot changes, and judge them by `benchmarks.random_scans` with another seed.
"""

import warnings
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import click
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

from benchmarks.random_scans import FAMILIES, draw
from benchmarks.random_scans.rules import HOPE, Draw
from benchmarks.random_scans.sources import Sources
from loa_tf.recon.uncertainty.pixels import Terms, error_terms
from loa_tf.reporting.metrics import object_of
from loa_tf.settings.recipe import ErrorConstants, PosteriorConstants

COUNTS = {"lines": 80, "series": 20, "caipi": 8, "tags": 8, "spokes": 5, "spiral": 3, "volume": 2}
PATTERN, CAUTION = 0.7, 1.5  # the weights of a map's pattern, and of a level that is too hopeful
STRIDE = 4  # of the pixels that are kept


class Case(NamedTuple):
    """Pixels inside the object of a draw's middle image, in the units of its terms."""

    what: str
    terms: Terms
    errors: np.ndarray  # squared, and blurred as the terms are
    level: float  # their mean


def case(drawn: Draw) -> Case:
    found = []

    def recorded(*arguments: Any) -> Terms:
        found.append(error_terms(*arguments))
        return found[-1]

    with patch("loa_tf.recon.combine.error_terms", recorded), patch.dict("os.environ", LOA_TF_THREADS="1"):
        image = drawn.image(error_map=True)[middle := len(drawn.truth) // 2]
    terms, inside = found[middle], object_of(drawn.truth.mean(0))
    squares = ((image - drawn.truth[middle]) / terms.unit) ** 2

    def some(values: Any) -> Any:
        return values[::STRIDE, ::STRIDE][inside[::STRIDE, ::STRIDE]] if np.ndim(values) else values

    return Case(
        drawn.what,
        Terms._make(map(some, terms)),
        some(gaussian_filter(squares, PosteriorConstants.blur)),
        squares[inside].mean(),
    )


def cases(sources: Sources, seed: int) -> Iterator[Case]:
    for family in FAMILIES:
        for number in range(COUNTS.get(family.__name__, 0)):
            yield case(draw(family, sources, seed, number))


def hopes(tried: list[Case], c: ErrorConstants) -> np.ndarray:
    """The dB by which each is expected to be better than it is."""
    return 10 * np.log10([each.level / each.terms.variance(c).mean() for each in tried])


def fitted(tried: list[Case]) -> ErrorConstants:
    """Least squares on logarithms."""

    def misfits(constants: np.ndarray) -> np.ndarray:
        c = ErrorConstants(*constants)
        ratios = (np.log(each.terms.variance(c) / each.errors) for each in tried)
        levels = hopes(tried, c) * np.log(10) / 10
        patterns = (PATTERN * (ratio - ratio.mean()) / len(ratio) ** 0.5 for ratio in ratios)
        return np.concatenate([*patterns, np.where(levels > 0, CAUTION, 1) * levels])

    start = np.add(astuple(ErrorConstants()), 1e-3)
    fit = least_squares(misfits, start, bounds=(0, np.inf), ftol=1e-3, diff_step=1e-3, x_scale=start + 0.01)
    return ErrorConstants(*(float(f"{value:.2g}") for value in fit.x))


@click.command(help=__doc__)
@click.argument("sources", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--seed", default=0, type=click.IntRange(0))
def main(sources: tuple[Path, ...], seed: int) -> None:
    warnings.simplefilter("ignore")
    tried = list(cases(Sources.read(sources), seed))
    gaps = hopes(tried, c := fitted(tried))
    click.echo(f"{c}\nOff by {np.abs(gaps).mean():.2f} dB; too hopeful in {sum(gaps > HOPE)} of {len(gaps)}.")


if __name__ == "__main__":
    main()
