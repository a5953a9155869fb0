"""What the `general` model learns about a slice before its real run, so that nothing is left to tune.

A short pilot run gives a rough image. What that leaves unexplained in the data is noise and the maps' errors.
So it gives the noise's level and, with several coils, its correlation between them and better maps.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares, whitening
from loa_tf.physics.coils.refinement import refined
from loa_tf.physics.measurement import Measurement, normalised_maps
from loa_tf.physics.phase import unit
from loa_tf.priors.ridges.plain import plain_prior
from loa_tf.solver.problem import Problem, Stop

NARROWEST_SCALE = 5e-4  # of the peak, as are all scales
PHASE_WIDTH = 4.0  # of the window that gives the slow phase, in samples of k-space
PILOT_PHASES, LONE_PHASES = 10, 15  # with several coils, and with one
NOISE_LEFT, PLAIN_NOISE_LEFT = 0.63, 0.46  # see `noise_left`
MOST_NARROWING = 0.15
TYPICAL = 0.1  # most of an ordinary image is brighter than this; below it, the limits on the scale fall too
PILOT_SCALE = 0.015  # at least, since only a smooth image leaves the noise in the residual
QUIET, UNEVEN = 0.15, 0.25  # under these shares of that scale and of the peak, the residual is mostly blur
SETTLED = 0.2  # of the narrowest scale: what a pilot that has settled may choose
BALANCED, WIDENING = (
    0.2,
    (0.9, 1.3),
)  # the share of k-space at which the scale is the noise; limits on their ratio
SHRINKAGE = 0.15  # of the residual's covariance towards white noise
TRUSTED = 0.85  # the share of the residuals that count in full; the largest are the model's own errors


def tuned(model: Any, m: Measurement, fixed_maps: bool = False) -> Measurement:
    """The slice with its zero-filled peak at 1, its slow phase in the maps, a scale, and perhaps a start."""
    maps = np.ones((1, *m.kspace.shape), model.dtype) if m.maps is None else m.maps
    m = _rescaled(replace(m, maps=maps), model.dtype)
    if fixed_maps or m.coils == 1:  # ESPIRiT's maps hold the slow phase already
        phase = unit((maps.conj() * m.blurred(PHASE_WIDTH)).sum(1, keepdims=True))
        m = replace(m, maps=maps * phase)
    m = replace(m, scale=max(m.floor().scale, NARROWEST_SCALE))
    if not m.kspace.any():
        return m
    return _checked_scale(model, m) if m.coils == 1 else _piloted(model, m, fixed_maps)


def evenness(x: np.ndarray, typical: float = TYPICAL) -> float:
    """The median brightness of x over this share of its peak, up to 1.

    Each pixel counts by the root of its size, so that neither the background nor a bright spot decides.
    """
    sizes = np.sort(np.abs(x), axis=None)
    total = np.cumsum(np.sqrt(sizes), dtype=float)
    median = sizes[np.searchsorted(total, total[-1] / 2)]
    return min(1.0, float(median / (typical * sizes[-1]))) if median else 1.0


def _checked_scale(model: Any, m: Measurement) -> Measurement:
    """With one coil, sharp edges pass for noise in k-space. The prior keeps edges, and removes only noise.

    So a pilot that leaves less behind than noise of its scale would had too wide a scale. Real texture is
    smoothed away too, and more of it at a wide scale, which is why the scale falls faster than the residual.
    """
    scale = max(m.scale, PILOT_SCALE)
    x = _pilot(model, m, scale, LONE_PHASES)
    residual = (m.kspace - m.predict(x))[:, m.mask & m.kspace.any(axis=0)]
    left = float(np.sqrt(np.mean(np.abs(residual) ** 2))) / scale
    scale *= float(np.clip((left / noise_left(model)) ** 3, MOST_NARROWING * evenness(x), 1))
    return replace(m, scale=scale, start=x if model.config.plain_pilot else None)


def _piloted(model: Any, m: Measurement, fixed_maps: bool) -> Measurement:
    """Beside a bright spot or under strong shading, the peak is far above the anatomy and its noise.

    A short pilot then leaves its own blur behind, which passes for noise and spoils the maps. So it is run
    again, until it settles.
    """
    scale = max(2 * m.scale, PILOT_SCALE)
    x = _pilot(model, m, scale, PILOT_PHASES)
    narrowest = NARROWEST_SCALE * evenness(x[0])
    found = _after_pilot(m, x, narrowest, fixed_maps)
    if found.scale < QUIET * scale and evenness(x[0], UNEVEN) < 1:
        found = _after_pilot(m, _pilot(model, m, found.scale, None), SETTLED * narrowest, fixed_maps)
    return replace(found, scale=found.scale * _widening(m)) if model.config.plain_pilot else found


def _widening(m: Measurement) -> float:
    """Where little is measured, coils mostly lose detail. Where much is, they mostly amplify the noise."""
    covered = np.minimum(m.operator.outer.coverage, 1).mean()
    return float(np.clip(np.sqrt(covered / BALANCED), *WIDENING))


def _after_pilot(m: Measurement, x: np.ndarray, narrowest: float, fixed_maps: bool) -> Measurement:
    assert m.maps is not None and m.unmix is not None
    maps, unmix, residual = m.maps, m.unmix, m.kspace - m.predict(x)
    if not fixed_maps:
        maps = refined(maps, x, m.gridded(residual))

    residual = residual[:, m.mask & m.kspace.any(axis=0)]  # zero padding is no measurement
    sizes = np.linalg.norm(residual, axis=0)
    residual *= np.minimum(1, np.sort(sizes)[int(TRUSTED * len(sizes))] / np.maximum(sizes, 1e-20))
    white = whitening(residual, SHRINKAGE)
    noise = np.sqrt(np.mean(np.abs(white @ residual) ** 2))  # a median would follow a filter's faded edge

    maps = mixed(white, maps)
    start = x * root_sum_of_squares(maps)
    gain = float(np.abs(start).max() / np.abs(x).max()) if start.any() else 1.0  # the peak stays near 1
    white, scale = white / gain, max(float(noise) / gain, narrowest)
    m = replace(m, kspace=mixed(white, m.kspace), unmix=unmix @ np.linalg.inv(white))
    return replace(m, maps=normalised_maps(maps), scale=scale, start=start / gain)


def for_pilots(model: Any) -> Any:
    """A fixed prior is quicker than the model's own, and no training changes what it leaves of the noise."""
    return replace(model, prior=plain_prior(model.dtype)) if model.config.plain_pilot else model


def noise_left(model: Any) -> float:
    """The share of one coil's noise that stays in a pilot's residual, if the scale is right."""
    return PLAIN_NOISE_LEFT if model.config.plain_pilot else NOISE_LEFT


def _pilot(model: Any, m: Measurement, scale: float, phases: int | None) -> np.ndarray:
    problem = Problem(m.operator, m.kspace, scale)
    return for_pilots(model).solve(problem, model.weights.unit, Stop(phases)).image


def _rescaled(m: Measurement, dtype: np.dtype) -> Measurement:
    """In units in which the zero-filled image has a peak of 1."""
    problem = Problem(m.operator, m.kspace).normalised(dtype)
    unmix = problem.unit * (np.eye(m.coils, dtype=dtype) if m.unmix is None else m.unmix)
    return replace(m, kspace=problem.y, unmix=unmix)
