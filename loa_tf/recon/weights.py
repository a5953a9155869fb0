"""The task weight of a block: given, the model's own, or fitted to the scan."""

from collections.abc import Callable

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.models.base import OWN_STOP, Model
from loa_tf.physics.noise import noise_deviation
from loa_tf.physics.operators.cartesian import SampledFourier
from loa_tf.physics.scan import Scan
from loa_tf.recon.holdout import FOLDS, fit_weight
from loa_tf.recon.measurement import Measurement
from loa_tf.recon.pilot import prepared
from loa_tf.solver.problem import Stop

Given = Callable[[int], np.ndarray | None]  # the user's maps of each slice


def chosen_weight(model: Model, m: Measurement, fixed: float | None = None) -> tuple[float, str]:
    """`fixed`, or else the one that the model chooses; and a phrase that says which."""
    if fixed is not None:
        return fixed, f"task weight {fixed:.4f}, as given"
    minds_noise = len({task.noise for task in model.weights.tasks}) > 1
    noise = noise_deviation(m.y[0], m.samplings[0].roots > 0) if minds_noise else None
    return model.weight_for(m.samplings[0].mask, noise, m.y.shape[1])


def fitted_weight(model: Model, scan: Scan, given: Given, stop: Stop = OWN_STOP) -> tuple[float, str]:
    """The one under which the scan best predicts its own samples."""
    sample = strongest(model, scan, given)
    weight = fit_weight(model, sample, chosen_weight(model, sample[len(sample) // 2])[0], stop)
    return weight, f"task weight {weight:.4f}, fitted to held-out k-space"


def strongest(model: Model, scan: Scan, given: Given) -> list[Measurement]:
    """A few slices, spread over those that hold a good part of the object."""
    if not isinstance(scan.sampling(0), SampledFourier):
        raise InputError(
            "the task weight can be fitted only to Cartesian scans, of one band and with no field map; set "
            f"it with {option('weight')}"
        )
    peaks = np.array([np.abs(part).max() for part in scan.kspace])
    if not peaks.any():
        raise InputError("the k-space is all zeros, so there is nothing to adapt to")
    strong = np.flatnonzero(peaks >= peaks.max() / 2)
    indices = [part[len(part) // 2] for part in np.array_split(strong, min(FOLDS, len(strong)))]
    return [prepared(model, scan, index, given(index)) for index in indices]
