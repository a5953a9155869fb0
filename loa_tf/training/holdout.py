"""Fitting the task weight with no ground truth.

Some measured points are held out, the rest are reconstructed, and the weight is chosen that predicts the
held-out points best. Their noise is independent of the reconstruction, so it only adds a constant.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from loa_tf.errors import InputError
from loa_tf.network.measurements import solve_measurements
from loa_tf.network.model import LOANet
from loa_tf.physics.masks import mask_family
from loa_tf.physics.sense import Measurement

HELD_OUT = 0.1  # of the measured points
FOLDS = 4  # reconstructions for each weight tried, spread over the slices given
STEPS = (1.0, 0.5, 0.25)  # of the search, in octaves
OCTAVES = 6  # the search's reach on either side of its start


def hold_out(mask: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How much each point counts as a test: zero unless it is held out.

    Held-out points stand in for those never measured. So they are whole lines if the mask is made of lines,
    never come from its full centre, and count by the number of unmeasured points near each measured one.
    """
    rows, columns = mask.any(axis=1), mask.any(axis=0)
    density = gaussian_filter(mask.astype(float), np.array(mask.shape) / 40, mode="nearest")
    stands_for = mask * (1 - density) / np.maximum(density, 1e-3)
    across = (0 if rows.mean() > columns.mean() else 1) if mask_family(mask) == "cartesian" else ()
    sparse = density < min(0.9, density[mask.shape[0] // 2, mask.shape[1] // 2] + 0.1)
    eligible = (mask & sparse).sum(across, keepdims=True) > mask.sum(across, keepdims=True) / 2
    candidates = np.flatnonzero(eligible)
    if len(candidates) < 2:
        raise InputError("adaptation needs undersampled k-space, with measured points outside its centre")
    chosen = np.zeros(eligible.shape, bool)
    chosen.flat[rng.choice(candidates, max(1, round(HELD_OUT * len(candidates))), replace=False)] = True
    return chosen * stands_for


def fit_weight(
    model: LOANet,
    measurements: Sequence[Measurement],
    start: float,
    *,
    phases: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
) -> float:
    """The task weight, searched from `start`, under which these slices best predict their own samples."""
    rng = np.random.default_rng(seed)
    slices = [measurements[fold % len(measurements)] for fold in range(FOLDS)]
    tests = [hold_out(whole.mask, rng) for whole in slices]
    rest = [whole.without(test > 0) for whole, test in zip(slices, tests, strict=True)]

    def error(weight: float) -> float:
        solutions, _ = solve_measurements(model, rest, [weight] * FOLDS, phases, tolerance)
        return sum(map(_prediction_error, slices, solutions, tests))

    return minimise(error, start)


def minimise(error: Callable[[float], float], start: float, steps: Sequence[float] = STEPS) -> float:
    """Walk downhill over weights in (0, 1], in each of these `steps` in turn."""
    cached = cache(error)

    def weight(octave: float) -> float:
        return min(start * 2 ** float(np.clip(octave, -OCTAVES, OCTAVES)), 1.0)

    best = 0.0
    for step in steps:
        while (lowest := min(best, best - step, best + step, key=lambda o: cached(weight(o)))) != best:
            best = lowest
    return weight(best)


def _prediction_error(whole: Measurement, x: np.ndarray, test: np.ndarray) -> float:
    misfit = np.abs(whole.predict(x) - whole.kspace) / np.abs(whole.kspace).max()
    return float(np.sum(test * misfit**2))
