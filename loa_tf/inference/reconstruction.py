"""From a scan to an image: each slice is prepared, given a weight, solved, and made into a picture."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loa_tf._support.errors import spelled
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
from loa_tf.models.tasks import Task
from loa_tf.physics.masks import mask_family
from loa_tf.physics.measurement import Measurement, combined
from loa_tf.settings.options import Options
from loa_tf.solver.problem import Stop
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
    options = Options(**{name: value for name, value in locals().items() if hasattr(Options, name)})
    is_plane = not isinstance(kspace, Scan) and np.ndim(kspace) <= (2 if trajectory is None else 3)
    if trajectory is not None or shape is not None:
        kspace = scan_along(kspace, trajectory, shape)
    slices = Slices(kspace, mask, maps, virtual_coils)
    result = reconstruct_slices(slices, runnable(model, method, backend), options)
    return replace(
        result,
        image=result.image[0] if is_plane and len(slices) == 1 else result.image,
        notes=(*(slices.scan.notes if trajectory is not None else ()), *result.notes),
    )


def adapt_to_scan(
    model: Network | str | Path,
    kspace: np.ndarray | Scan,
    mask: np.ndarray | str | None = None,
    maps: np.ndarray | None = None,
    name: str = "scan",
) -> Network:
    """A copy of a model with a task `name`, whose weight is fitted to one undersampled scan alone.

    `kspace`, `mask` and `maps` are those of `reconstruct`.
    """
    from loa_tf.network.storage import as_network

    network = as_network(model)
    started, ready = time.perf_counter(), network.snapshot()
    sample = Slices(kspace, mask, maps).strongest(ready)
    m = sample[len(sample) // 2]
    weight = fit_weight(ready, sample, own_weight(ready, m)[0], kept=ready.preparation.keeps_samples)
    adapted = network.with_task(
        Task(name, mask_family(m.mask), float(m.mask.mean()), m.noise(), m.coils), weight
    )
    record = {"weight": weight, "seconds": time.perf_counter() - started, "slices": len(sample)}
    adapted.card.setdefault("adaptations", {})[name] = record | {"method": "held-out k-space"}
    return adapted


def reconstruct_slices(slices: Slices, model: Model, options: Options) -> Reconstruction:
    """`reconstruct`, once its arguments have been read."""
    image = np.empty((len(slices), *slices.scan.image_shape), np.complex64)
    if options.keep_samples is None:
        options = replace(options, keep_samples=model.preparation.keeps_samples)
    results: list[_Result] = []
    with one_blas_thread():
        way = _zero_filled if options.method == "zero-filled" else _solved
        for result in shown(way(slices, model, options), len(slices), "slice", options.progress):
            image[len(results)] = result.image
            results.append(result._replace(image=image[len(results)]))

    warn_of_misfit([result.misfit for result in results], _causes(slices, model, options))
    return Reconstruction(
        image,
        Trace.join([result.trace for result in results]),
        np.array([result.weight for result in results]),
        _notes(results, slices, options),
        _stacked([result.maps for result in results if result.maps is not None]),
    )


def own_weight(model: Model, m: Measurement) -> tuple[float, str]:
    """The task weight that the model chooses for a slice, and why."""
    tasks = model.weights.tasks
    if isinstance(m, OffGridMeasurement):  # a model's further tasks are for masks
        return replace(model.weights, tasks=tasks[:1]).choose(m.mask, None, 1)
    return model.weight_for(m.mask, m.noise() if len({task.noise for task in tasks}) > 1 else None, m.coils)


def _zero_filled(slices: Slices, model: Model, options: Options) -> Iterable[_Result]:
    no_steps = Trace._make([*np.zeros((4, 1, 1)), np.array([[Branch.START]])])
    return side_by_side(
        lambda n: _Result(combined(slices.zero_filled(n), slices.given_maps(n)), no_steps), range(len(slices))
    )


def _solved(slices: Slices, model: Model, options: Options) -> Iterable[_Result]:
    fixed, stop = options.weight, Stop(options.phases, options.tolerance)
    if options.adapt:
        sample = slices.strongest(model)
        start, _ = own_weight(model, sample[len(sample) // 2])
        fixed = fit_weight(model, sample, start, stop, bool(options.keep_samples))

    def weight_for(m: Measurement) -> tuple[float, str]:
        if fixed is None:
            return own_weight(model, m)
        return (
            fixed,
            f"task weight {fixed:.4f}, {'fitted to held-out k-space' if options.adapt else 'as given'}",
        )

    def alone(index: int) -> _Result:
        m = slices.prepared(index, model)
        return finished(index, m, *solve_measurement(model, m, weight_for(m)[0], stop))

    def finished(index: int, m: Measurement, x: np.ndarray, trace: Trace) -> _Result:
        measured, given = slices.scan.kspace[index], slices.given_maps(index)
        own_maps = m.own_maps() if options.return_maps and len(measured) > 1 else None
        image = m.image(x, given, measured if options.keep_samples else None)
        fit = slice_misfit(m, x, measured, float(trace.residual[0, -1]))
        if (
            options.method == "learned"
        ):  # the classical priors leave aliasing in a second set, which is no ghost
            fit = fit._replace(overlap=overlap(x, m.maps))
        return _Result(image, trace, *weight_for(m), m.sets, own_maps, fit)

    if not options.three_d:
        return side_by_side(alone, range(len(slices)))
    volume = solve_volume(model, slices, lambda m: weight_for(m)[0], stop)
    return (finished(index, *solution) for index, solution in enumerate(volume))


def _causes(slices: Slices, model: Model, options: Options) -> list[str]:
    has_maps = slices.maps is not None
    causes = {
        "the given maps do not belong to this scan, or their axes are in another order": has_maps,
        "too few --virtual-coils": options.virtual_coils,
        "too large a --weight, or too few --phases": options.weight or options.adapt or options.phases,
        **dict.fromkeys(model.preparation.doubts, True),
        "the axes were misread, or k-space is off centre (see loa-tf inspect)": True,
        "the mask claims points that were not measured": not slices.samplings,
        "the trajectory is not this scan's, or lacks its gradient delays": slices.samplings,
        "the object is wider than the field of view (see --shape)": slices.samplings,
        "motion, or several slices excited at once": slices.scan.kspace.shape[1] > 1,
    }
    return [spelled(cause) for cause, applies in causes.items() if applies]


def _notes(results: Sequence[_Result], slices: Slices, options: Options) -> tuple[str, ...]:
    if options.method == "zero-filled":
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
    return (*notes, "Put the measured samples back.") if options.keep_samples else tuple(notes)


def _stacked(maps: Sequence[np.ndarray]) -> np.ndarray | None:
    """A slice that has fewer sets than another gets an empty one."""
    sets = max(map(len, maps), default=0)
    return np.stack([np.pad(m, [(0, sets - len(m)), *[(0, 0)] * 3]) for m in maps]) if maps else None
