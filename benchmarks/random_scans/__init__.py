"""Ordinary scans drawn at random, and the rules that the default reconstruction must keep on them."""

from collections.abc import Callable
from zlib import crc32

import numpy as np

from benchmarks.random_scans import cartesian, encodings, off_grid, series
from benchmarks.random_scans.rules import Draw
from benchmarks.random_scans.sources import Sources

Family = Callable[[np.random.Generator, Sources], Draw]

# A new kind of scan is one function that joins this list.
FAMILIES: list[Family] = [
    cartesian.lines,
    cartesian.tags,
    cartesian.bright_spot,
    cartesian.caipi,
    cartesian.many_coils,
    cartesian.volume,
    off_grid.spokes,
    off_grid.spiral,
    series.series,
    encodings.multiband,
    encodings.off_resonance,
]


def draw(family: Family, sources: Sources, seed: int, number: int) -> Draw:
    """It depends on its family's name, and not on which other families or draws there are."""
    return family(np.random.default_rng([seed, crc32(family.__name__.encode()), number]), sources)
