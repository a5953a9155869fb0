"""Fitting the task weight with no ground truth.

The image's error is the error of its k-space, and each of its two parts is estimated up to a constant:

- At points never measured, by holding out some measured ones. Their noise is independent of the result.
- At measured points, by reconstructing from y + αz and comparing with y − z/α, where z is drawn like the
  scan's noise. The noises of those two are uncorrelated, so copying the noise earns nothing.

With one coil, fine detail passes for noise, and the second part then favours too much smoothing. So the
weight found for the paper's network is lowered, by 1¼ octaves at most, until Algorithm 1 accepts most of the
learned steps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.threads import side_by_side
from loa_tf.models.base import OWN_STOP, Model
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import mask_family
from loa_tf.physics.noise import noise_deviation
from loa_tf.physics.operators.cartesian import SampledFourier, Sampling
from loa_tf.recon.joint import Joint
from loa_tf.recon.measurement import Measurement
from loa_tf.recon.pilot import for_pilots
from loa_tf.solver.problem import Stop
from loa_tf.solver.trace import Trace

HELD_OUT = 0.1  # of the measured points
FOLDS = 4  # reconstructions for each weight tried, spread over the slices given
STEPS = (1.0, 0.5, 0.25)  # of the search, in octaves
ALPHA = 0.3  # the added noise, as a share of the scan's own
OCTAVES = 6  # the search's reach on either side of its start
MOST_REJECTED = 0.25  # with one coil, the safeguard's largest share of the steps
RETREAT = 2 ** -np.arange(0, 1.5, 0.25)  # the factors on the weight that are tried to get there


def hold_out(mask: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How much each point counts as a test: zero unless it is held out.

    Held-out points stand in for those never measured. So they are whole lines if the mask is made of lines,
    never come from its full centre, and count by the number of unmeasured points near each measured one.
    Under a symmetric mask they come in pairs at ±k: for a nearly real image, one would give the other away.
    """
    from scipy.ndimage import gaussian_filter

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
    paired = (mask & _mirrored(mask)).sum() > 0.9 * mask.sum()
    count = max(1, round(HELD_OUT * len(candidates) / (1 + paired)))
    chosen.flat[rng.choice(candidates, count, replace=False)] = True
    return (chosen | _mirrored(chosen) & paired) * stands_for


def fit_weight(
    model: Model, measurements: Sequence[Measurement], start: float, stop: Stop = OWN_STOP
) -> float:
    """The task weight, searched from `start`, under which these slices best predict their own samples."""
    rng = np.random.default_rng(0)
    folds = [_fold(model, measurements[n % len(measurements)], rng) for n in range(FOLDS)]

    def error(weight: float) -> float:
        return sum(side_by_side(lambda judge: judge(weight, stop), folds))

    def accepted(weight: float) -> bool:
        traces = side_by_side(lambda m: Joint(model, [m]).solve(weight, stop).trace, measurements)
        return Trace.join(list(traces)).safeguard_rate <= MOST_REJECTED

    found = minimise(error, start)
    if measurements[0].y.shape[1] > 1 or not model.steps.trained:
        return found
    return next(filter(accepted, (found * RETREAT).tolist()), found)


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


def _mirrored(points: np.ndarray) -> np.ndarray:
    """From k to −k."""
    return np.roll(np.flip(points), [1 - n % 2 for n in points.shape], (0, 1))


def _fold(model: Model, whole: Measurement, rng: np.random.Generator) -> Callable[[float, Stop], float]:
    """The estimate of the squared error under a weight. If the samples go back, only its first part."""
    (y,), mask, put_back = whole.y, whole.samplings[0].mask, model.recipe.keeps_samples
    test = hold_out(mask, rng)
    kept = mask & (test == 0)
    z = rng.standard_normal((*y.shape, 2), np.float32).view(np.complex64)[..., 0]
    z *= kept * (0 if put_back else noise_deviation(y, mask) / np.sqrt(2))
    fewer = replace(
        whole, y=(kept * y + ALPHA * z)[None], samplings=[SampledFourier(Sampling(kept))], start=None
    )
    if c := model.recipe.pilot:  # the whole slice's start would give the held-out samples away
        quick = Joint(for_pilots(model), [replace(fewer, noise=max(whole.noise, c.scale))])
        fewer = replace(fewer, start=np.stack(quick.parts(quick.solve(model.weights.unit).image)))
    joint, target, unit = Joint(model, [fewer]), y - z / ALPHA, np.abs(y).max()

    def judge(weight: float, stop: Stop) -> float:
        (x,) = joint.parts(joint.solve(weight, stop).image)
        predicted = fft2c(whole.coils.images(x))
        return float(np.sum((test + kept * (not put_back)) * (np.abs(predicted - target) / unit) ** 2))

    return judge
