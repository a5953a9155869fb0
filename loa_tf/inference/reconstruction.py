"""From a scan to an image, on NumPy arrays."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.threads import thread_count
from loa_tf.data.formats import Scan
from loa_tf.data.sampling import checked_maps, checked_scan, measured_points
from loa_tf.inference.holdout import FOLDS, fit_weight
from loa_tf.inference.measurements import solve_measurements
from loa_tf.inference.prepare import Measurement, prepare
from loa_tf.models.tasks import Task, choose_weight
from loa_tf.network.model import LOANet
from loa_tf.network.storage import load_model
from loa_tf.physics.masks import mask_family
from loa_tf.physics.noise import whitening
from loa_tf.solver.trace import Trace

DEFAULT_MODEL = "scanner"
CHUNK_SAMPLES = (2**21, 2**23)  # solved at a time: a slice for each core, within bounds that keep memory flat


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image, and how it was reached."""

    image: np.ndarray  # complex, (H, W) or (slices, H, W), in the units of the k-space
    trace: Trace
    weights: np.ndarray  # the task weight of each slice
    notes: tuple[str, ...]  # where the maps and the weight came from


def reconstruct(
    kspace: np.ndarray | Scan,
    mask: np.ndarray | str | None = None,
    model: LOANet | str | Path = DEFAULT_MODEL,
    maps: np.ndarray | None = None,
    phases: int | None = None,
    tolerance: float | None = None,
    adapt: bool = False,
    weight: float | None = None,
) -> Reconstruction:
    """Reconstruct centred k-space: (H, W), (slices, H, W), (slices, coils, H, W), or a `Scan` from a file.

    `mask` (an array, a file or a spec) defaults to the scan's own, else to where k-space is not zero.
    `maps`, (coils, H, W) or one such for each slice, default to ESPIRiT's. The task weight is `weight`, or
    is fitted to the scan if `adapt`, or else is chosen for each slice from the model's tasks by its mask,
    noise and coils. `phases` and `tolerance` are those of `solve`.
    """
    if adapt and weight is not None:
        raise InputError("--adapt fits the weight that --weight sets; give only one of them")
    slices = _Slices(kspace, mask, maps)
    model = model if isinstance(model, LOANet) else load_model(model)
    if adapt:
        weight = _fit(model, slices.strongest(), phases, tolerance)

    count = len(slices.masks)
    image, weights = np.empty(slices.masks.shape, np.complex64), np.empty(count)
    reasons: list[str] = []
    traces, folded = [], 0
    fewest, most = (samples // slices.scan.kspace[0].size for samples in CHUNK_SAMPLES)
    step = max(1, min(max(fewest, thread_count()), most))
    for first in range(0, count, step):
        chunk = [slices[index] for index in range(first, min(first + step, count))]
        chosen, why = zip(*(_weight(model, m, weight, adapt) for m in chunk), strict=True)
        solutions, trace = solve_measurements(model, chunk, chosen, phases, tolerance)
        image[first : first + step] = [m.image(x) for m, x in zip(chunk, solutions, strict=True)]
        weights[first : first + step] = chosen
        traces.append(trace)
        reasons += why
        folded += sum(m.sets > 1 for m in chunk)

    notes = [f"Used {reasons[count // 2]}."]
    if np.ptp(weights) >= 1e-4:
        notes[0] += (
            f" That is slice {count // 2}; all lie between {weights.min():.4f} and {weights.max():.4f}."
        )
    if maps is None and slices.scan.kspace.shape[1] > 1:
        wide = f", with a second set in {folded} of {count} slices, as the object folds over" * (folded > 0)
        notes.insert(0, f"Estimated coil maps by ESPIRiT{wide}.")
    is_plane = not isinstance(kspace, Scan) and np.ndim(kspace) == 2
    return Reconstruction(image[0] if is_plane else image, Trace.join(traces), weights, tuple(notes))


def adapt_to_scan(
    model: LOANet,
    kspace: np.ndarray | Scan,
    mask: np.ndarray | str | None = None,
    maps: np.ndarray | None = None,
    name: str = "scan",
) -> LOANet:
    """A copy of the model with a task `name`, whose weight is fitted to this undersampled scan alone."""
    started = time.perf_counter()
    sample = _Slices(kspace, mask, maps).strongest()
    weight, middle = _fit(model, sample), sample[len(sample) // 2]
    task = Task(name, mask_family(middle.mask), float(middle.mask.mean()), middle.noise(), middle.coils)
    adapted = model.with_task(task, weight)
    record = {"weight": weight, "seconds": time.perf_counter() - started, "slices": len(sample)}
    adapted.card.setdefault("adaptations", {})[name] = record | {"method": "held-out k-space"}
    return adapted


class _Slices:
    """A scan's slices, each prepared when it is asked for."""

    def __init__(
        self, kspace: np.ndarray | Scan, mask: np.ndarray | str | None, maps: np.ndarray | None
    ) -> None:
        self.scan = checked_scan(kspace)
        self.masks = measured_points(self.scan, mask)
        self.maps = None if maps is None else checked_maps(maps, self.scan)
        self.whitener = None if self.scan.noise_scan is None else whitening(self.scan.noise_scan)

    def __getitem__(self, index: int) -> Measurement:
        maps, calibration = (None if a is None else a[index] for a in (self.maps, self.scan.calibration))
        return prepare(self.scan.kspace[index], self.masks[index], maps, self.whitener, calibration)

    def strongest(self) -> list[Measurement]:
        """A few slices, spread over those that hold a good part of the object."""
        peaks = np.array([np.abs(part).max() for part in self.scan.kspace])
        if not peaks.any():
            raise InputError("the k-space is all zeros, so there is nothing to adapt to")
        strong = np.flatnonzero(peaks >= peaks.max() / 2)
        return [self[part[len(part) // 2]] for part in np.array_split(strong, min(FOLDS, len(strong)))]


def _weight(model: LOANet, measurement: Measurement, fixed: float | None, fitted: bool) -> tuple[float, str]:
    if fixed is not None:
        return fixed, f"task weight {fixed:.4f}, {'fitted to held-out k-space' if fitted else 'as given'}"
    return choose_weight(
        model.tasks, model.task_weights, measurement.mask, measurement.noise(), measurement.coils
    )


def _fit(
    model: LOANet, sample: Sequence[Measurement], phases: int | None = None, tolerance: float | None = None
) -> float:
    start, _ = _weight(model, sample[len(sample) // 2], None, False)
    return fit_weight(model, sample, start, phases=phases, tolerance=tolerance)
