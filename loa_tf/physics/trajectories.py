"""Golden-angle radial and spiral trajectories, in cycles per field of view."""

import re

import numpy as np

from loa_tf._support.errors import InputError

GOLDEN_ANGLE = np.pi * (5**0.5 - 1) / 2  # 111.25°, between spokes that run right through the centre
MOST_READOUTS = 4096
SPIRAL_POWER = 2  # the radius grows as this power of the angle, so the turns lie closest at the centre
SPIRAL_FULL = 48  # interleaves that sample the edge of k-space fully
STEP = 0.5  # between the samples of a readout, which is oversampled twice as on a scanner


def draw_trajectory(spec: str, shape: tuple[int, ...]) -> np.ndarray:
    """The points (readouts, samples, 2) of "spokes:N" or "spiral:N", for an image of `shape`.

    They are in cycles per field of view. N counts radial spokes, or spiral interleaves. Each is turned from
    the last by the golden angle, so any run of them covers k-space evenly. Full sampling takes 1.57 spokes
    for each pixel of the longer side, or 48 interleaves.

    >>> draw_trajectory("spokes:30", (64, 64)).shape
    (30, 128, 2)
    """
    found = re.fullmatch(r"(spokes|spiral):(\d{1,4})", spec.strip().lower())
    if not found or not 1 <= int(found[2]) <= MOST_READOUTS:
        raise InputError(
            f"the trajectory {spec!r} is not spokes:N or spiral:N, with N from 1 to {MOST_READOUTS}"
        )
    side, is_radial = max(shape), found[1] == "spokes"
    turns = np.exp(1j * GOLDEN_ANGLE * (1 if is_radial else 2) * np.arange(int(found[2])))
    points = np.outer(turns, np.arange(-side / 2, side / 2, STEP) if is_radial else _interleaf(side / 2))
    return (np.stack([points.real, points.imag], -1) * np.divide(shape, side)).astype(np.float32)


def _interleaf(radius: float) -> np.ndarray:
    """A spiral from the centre out, as complex numbers that are evenly spaced along it."""
    t = np.linspace(0, 1, 10_000)
    path = radius * t**SPIRAL_POWER * np.exp(2j * np.pi * t * SPIRAL_POWER * radius / SPIRAL_FULL)
    length = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
    return np.interp(np.arange(0, length[-1], STEP), length, path)
