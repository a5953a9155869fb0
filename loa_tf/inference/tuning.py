"""What the `general` model learns about a slice before its real run, so that nothing is left to tune.

With several coils, a short pilot run gives a rough image. What that leaves unexplained in the data is noise
and the maps' errors. So it gives the noise's level, its correlation between coils, and better maps.
"""

from dataclasses import replace

import numpy as np

from loa_tf.inference.measurement import Measurement, normalised_maps
from loa_tf.models.general import NARROWEST_SCALE, USUAL_WEIGHT, GeneralModel
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares, whitening
from loa_tf.physics.coils.refinement import refined
from loa_tf.physics.phase import unit
from loa_tf.solver.record import finish, normalised

DETAIL = 0.4  # the share of the finest detail that counts as noise, since no prior can predict all of it
PHASE_WIDTH = 4.0  # of the window that gives the slow phase, in samples of k-space
PILOT_PHASES = 10
PILOT_SCALE = 0.015  # at least, and at least twice the noise: a smooth image leaves the noise in the residual
SHRINKAGE = 0.15  # of the residual's covariance towards white noise
TRUSTED = 0.85  # the share of the residuals that count in full; the largest are the model's own errors


def tuned(model: GeneralModel, m: Measurement, fixed_maps: bool = False) -> Measurement:
    """The slice with its zero-filled peak at 1, its slow phase in the maps, a scale, and perhaps a start."""
    maps = np.ones((1, *m.kspace.shape), model.dtype) if m.maps is None else m.maps
    m = _rescaled(replace(m, maps=maps), model.dtype)
    if fixed_maps or m.coils == 1:  # ESPIRiT's maps hold the slow phase already
        phase = unit((maps.conj() * m.blurred(PHASE_WIDTH)).sum(1, keepdims=True))
        m = replace(m, maps=maps * phase)
    noise, detail = m.floor()
    m = replace(m, scale=max(float(np.hypot(noise, DETAIL * detail)), NARROWEST_SCALE))
    return m if m.coils == 1 or not m.kspace.any() else _after_pilot(model, m, fixed_maps)


def _after_pilot(model: GeneralModel, m: Measurement, fixed_maps: bool) -> Measurement:
    assert m.maps is not None and m.unmix is not None
    steps = model.descend(m.operator, m.kspace, USUAL_WEIGHT, max(2 * m.scale, PILOT_SCALE), PILOT_PHASES)
    x, maps, unmix = finish(steps, m.kspace).image, m.maps, m.unmix
    residual = m.kspace - m.predict(x)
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
    white, scale = white / gain, max(float(noise) / gain, NARROWEST_SCALE)
    m = replace(m, kspace=mixed(white, m.kspace), unmix=unmix @ np.linalg.inv(white))
    return replace(m, maps=normalised_maps(maps), scale=scale, start=start / gain)


def _rescaled(m: Measurement, dtype: np.dtype) -> Measurement:
    """In units in which the zero-filled image has a peak of 1."""
    y, peak = normalised(m.operator, m.kspace, dtype)
    unmix = peak * (np.eye(m.coils, dtype=dtype) if m.unmix is None else m.unmix)
    return replace(m, kspace=y, unmix=unmix)
