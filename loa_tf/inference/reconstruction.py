"""From a scan to an image: each slice is prepared, given a weight, solved, and made into a picture."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.progress import shown
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.files import Scan
from loa_tf.files.trajectories import scan_along
from loa_tf.inference.holdout import fit_weight
from loa_tf.inference.methods import DEFAULT_MODEL, runnable
from loa_tf.inference.misfit import Misfit, overlap, slice_misfit, warn_of_misfit
from loa_tf.inference.off_grid.measurement import OffGridMeasurement
from loa_tf.inference.slices import Slices
from loa_tf.inference.solve import solve_measurement
from loa_tf.inference.volume import solve_volume
from loa_tf.models.base import Model, Trained
from loa_tf.models.general import GeneralModel
from loa_tf.models.tasks import Task
from loa_tf.physics.masks import mask_family
from loa_tf.physics.measurement import Measurement, combined
from loa_tf.solver.trace import Branch, Trace

if TYPE_CHECKING:
    from loa_tf.network.base import Network


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image, and how it was reached."""

    image: np.ndarray  # complex, (H, W) or (slices, H, W), in the units of the k-space
    trace: Trace
    weights: np.ndarray  # the task weight of each slice
    notes: tuple[str, ...]  # where the maps and the weight came from
    maps: np.ndarray | None = None  # (slices, sets, coils, H, W), if asked for and there are several coils


class _Result(NamedTuple):
    """One slice's."""

    image: np.ndarray
    trace: Trace
    weight: float = 0.0
    reason: str = ""
    sets: int = 0
    maps: np.ndarray | None = None
    misfit: Misfit = Misfit(0.0, 0.0)


def reconstruct(
    kspace: np.ndarray | Scan,
    mask: np.ndarray | str | None = None,
    model: Trained | str | Path = DEFAULT_MODEL,
    maps: np.ndarray | None = None,
    phases: int | None = None,
    tolerance: float | None = None,
    adapt: bool = False,
    weight: float | None = None,
    *,
    trajectory: np.ndarray | str | Path | None = None,
    shape: Sequence[int] | None = None,
    method: str = "learned",
    keep_samples: bool | None = None,
    virtual_coils: int | None = None,
    three_d: bool = False,
    return_maps: bool = False,
    backend: str = "auto",
    progress: bool = False,
) -> Reconstruction:
    """Reconstruct an image from undersampled k-space. It warns if the image does not explain the data.

    Args:
        kspace: Centred and orthonormal, in any units: (H, W), (slices, H, W), (slices, coils, H, W), or a
            `Scan` from `read_kspace`.
        mask: The measured points, as an array (H, W) or (slices, H, W), a file or a spec. The default is the
            scan's own, else where k-space is not zero.
        model: A shipped model's name, a `.keras` file, a run folder, or a loaded model.
        maps: Coil maps (coils, H, W), or one such for each slice, or the `maps` of an earlier result. The
            default is to estimate them.
        phases: Run this many phases. By default `general` stops when the image has settled, and the paper's
            network runs its trained phases.
        tolerance: Run until the energy's gradient is this share of its first value, or to `phases`.
        adapt: Fit the task weight to this scan, by holding out some of its samples.
        weight: The task weight, above 0 and at most 1. More is smoother. `general` usually has 0.25.
        trajectory: The points (readouts, samples, 2) of a radial or spiral scan, in cycles per field of
            view, or their file. `kspace` is then (coils, readouts, samples), perhaps with slices first.
        shape: The image's (H, W) for a `trajectory`. The default is the least that holds it.
        method: "learned" for the model, or a classical image: "zero-filled", "sense" or "tv".
        keep_samples: Put the measured samples back, so that only the missing ones are estimated. That is the
            default, except with the paper's network. Without them the image is also denoised.
        virtual_coils: Compress the coils to this many. The default is 16, and no compression with the
            paper's network.
        three_d: Apply the prior across the slices too. For a 3-D scan whose voxels are roughly cubes.
        return_maps: Also return the coil maps.
        backend: "fused", "keras" or "auto", for a model that is given by name or path.
        progress: Show a bar on standard error, if there are several slices.

    Returns:
        The complex `image` in the units of the k-space, the `trace`, each slice's `weights`, `notes` in
        words, and the `maps`.
    """
    if adapt and weight is not None:
        raise InputError("--adapt fits the weight that --weight sets; give only one of them")
    is_plane = not isinstance(kspace, Scan) and np.ndim(kspace) <= (2 if trajectory is None else 3)
    if trajectory is not None or shape is not None:
        kspace = scan_along(kspace, trajectory, shape)
    slices = Slices(kspace, mask, maps, virtual_coils)
    network = None if method == "zero-filled" else runnable(model, method, backend)
    keep = isinstance(network, GeneralModel) if keep_samples is None else keep_samples

    def reconstruct_slice(index: int) -> _Result:
        if network is None:
            return _Result(combined(slices.zero_filled(index), slices.given_maps(index)), _NO_STEPS)
        m = slices.prepared(index, network)
        return finished(index, m, *solve_measurement(network, m, weight_for(m)[0], phases, tolerance))

    def reconstruct_slices() -> Iterable[_Result]:
        if network is None or not three_d:
            return side_by_side(reconstruct_slice, range(len(slices)))
        solved = solve_volume(network, slices, lambda m: weight_for(m)[0], phases, tolerance)
        return (finished(index, *solution) for index, solution in enumerate(solved))

    def weight_for(m: Measurement) -> tuple[float, str]:
        assert network is not None
        return _weight(network, m, weight, adapt)

    def finished(index: int, m: Measurement, x: np.ndarray, trace: Trace) -> _Result:
        measured, given = slices.scan.kspace[index], slices.given_maps(index)
        chosen, reason = weight_for(m)
        own_maps = m.own_maps() if return_maps and len(measured) > 1 else None
        image = m.image(x, given, measured if keep else None)
        fit = slice_misfit(m, x, measured, float(trace.residual[0, -1]))
        if method == "learned":  # the classical priors leave aliasing in a second set, which is no ghost
            fit = fit._replace(overlap=overlap(x, m.maps))
        return _Result(image, trace, chosen, reason, m.sets, own_maps, fit)

    image = np.empty((len(slices), *slices.scan.image_shape), np.complex64)
    results: list[_Result] = []
    with one_blas_thread():
        if adapt and network is not None:
            weight = _fit(network, slices.strongest(network), keep, phases, tolerance)
        for result in shown(reconstruct_slices(), len(slices), "slice", progress):
            image[len(results)] = result.image
            results.append(result._replace(image=image[len(results)]))

    warn_of_misfit([result.misfit for result in results], _causes(slices, network, weight, phases))
    return Reconstruction(
        image[0] if is_plane and len(image) == 1 else image,
        Trace.join([result.trace for result in results]),
        np.array([result.weight for result in results]),
        (*(slices.scan.notes if trajectory is not None else ()), *_notes(results, slices, network, keep)),
        _stacked([result.maps for result in results if result.maps is not None]),
    )


def adapt_to_scan(
    model: Network,
    kspace: np.ndarray | Scan,
    mask: np.ndarray | str | None = None,
    maps: np.ndarray | None = None,
    name: str = "scan",
) -> Network:
    """A copy of a loaded model with a task `name`, whose weight is fitted to one undersampled scan alone.

    `kspace`, `mask` and `maps` are those of `reconstruct`.
    """
    started, network = time.perf_counter(), model.snapshot()
    sample = Slices(kspace, mask, maps).strongest(network)
    weight, middle = _fit(network, sample, isinstance(network, GeneralModel)), sample[len(sample) // 2]
    task = Task(name, mask_family(middle.mask), float(middle.mask.mean()), middle.noise(), middle.coils)
    adapted = model.with_task(task, weight)
    record = {"weight": weight, "seconds": time.perf_counter() - started, "slices": len(sample)}
    adapted.card.setdefault("adaptations", {})[name] = record | {"method": "held-out k-space"}
    return adapted


_NO_STEPS = Trace._make([*np.zeros((4, 1, 1)), np.array([[Branch.START]])])


def _weight(model: Model, m: Measurement, fixed: float | None, fitted: bool) -> tuple[float, str]:
    if fixed is not None:
        return fixed, f"task weight {fixed:.4f}, {'fitted to held-out k-space' if fitted else 'as given'}"
    if isinstance(m, OffGridMeasurement):  # a model's further tasks are for masks
        return replace(model, tasks=model.tasks[:1]).weight_for(m.mask)
    by_noise = len({task.noise for task in model.tasks}) > 1
    return model.weight_for(m.mask, m.noise() if by_noise else None, m.coils)


def _fit(
    model: Model,
    sample: Sequence[Measurement],
    kept: bool,
    phases: int | None = None,
    tolerance: float | None = None,
) -> float:
    start, _ = _weight(model, sample[len(sample) // 2], None, False)
    return fit_weight(model, sample, start, phases=phases, tolerance=tolerance, kept=kept)


def _causes(slices: Slices, model: Model | None, weight: float | None, phases: int | None) -> list[str]:
    coils = slices.scan.kspace.shape[1] > 1
    causes = {
        "the given maps do not belong to this scan, or their axes are in another order": slices.maps
        is not None,
        "too few --virtual-coils": slices.virtual_coils is not None,
        "too large a --weight, or too few --phases": weight is not None or phases is not None,
        "the model was trained on other data (try the default)": not isinstance(model, GeneralModel),
        "the axes were misread, or k-space is off centre (see loa-tf inspect)": True,
        "the mask claims points that were not measured": not slices.samplings,
        "the trajectory is not this scan's, or lacks its gradient delays": bool(slices.samplings),
        "the object is wider than the field of view (see --shape)": bool(slices.samplings),
        "motion, or several slices excited at once": coils,
    }
    return [cause for cause, applies in causes.items() if applies]


def _notes(results: Sequence[_Result], slices: Slices, model: Model | None, kept: bool) -> tuple[str, ...]:
    if model is None:
        return ("Gridded the samples." if slices.samplings else "Filled the missing samples with zeros.",)
    count, weights = len(results), [result.weight for result in results]
    notes = [f"Used {results[count // 2].reason}."]
    if np.ptp(weights) >= 1e-4:
        notes[0] += f" That is slice {count // 2}; all lie between {min(weights):.4f} and {max(weights):.4f}."
    if slices.maps is None and slices.scan.kspace.shape[1] > 1:
        folded = sum(result.sets > 1 for result in results)
        wide = f", with a second set in {folded} of {count} slices, as the object folds over" * (folded > 0)
        notes.insert(
            0, f"Estimated coil maps by {'nonlinear inversion' if slices.samplings else 'ESPIRiT'}{wide}."
        )
    return (*notes, "Put the measured samples back.") if kept else tuple(notes)


def _stacked(maps: Sequence[np.ndarray]) -> np.ndarray | None:
    """A slice that has fewer sets than another gets an empty one."""
    sets = max(map(len, maps), default=0)
    return np.stack([np.pad(m, [(0, sets - len(m)), *[(0, 0)] * 3]) for m in maps]) if maps else None
