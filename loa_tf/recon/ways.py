"""The ways to solve one volume's slices: zero-filled, each alone, or together as a 3-D image."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from loa_tf._support.progress import shown
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.models.base import Model
from loa_tf.physics.measurement import Measurement, combined
from loa_tf.recon.holdout import fit_weight
from loa_tf.recon.off_grid.measurement import OffGridMeasurement
from loa_tf.recon.results import Reconstruction, Result, finished, gathered
from loa_tf.recon.slices import Slices
from loa_tf.recon.solve import solve_measurement
from loa_tf.recon.uncertainty.posterior import walk
from loa_tf.recon.volume import solve_volume
from loa_tf.settings.options import Options
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.record import Solution
from loa_tf.solver.trace import Branch, Trace


def reconstruct_slices(slices: Slices, model: Model, options: Options) -> Reconstruction:
    """The image (slices, H, W) of one volume."""
    image = np.empty((len(slices), *slices.scan.image_shape), np.complex64)
    options, results = decided(options, model), list[Result]()
    with one_blas_thread():
        way = _zero_filled if options.method == "zero-filled" else _solved
        for result in shown(way(slices, model, options), len(slices), "slice", options.progress):
            image[len(results)] = result.image
            results.append(result._replace(image=image[len(results)]))
    return gathered(image, results, slices, model, options)


def decided(options: Options, model: Model) -> Options:
    """With the model's own choice where the user has made none."""
    keep = model.preparation.keeps_samples if options.keep_samples is None else options.keep_samples
    return replace(options, keep_samples=keep)


def chosen_weight(model: Model, m: Measurement, fixed: float | None, fitted: bool) -> tuple[float, str]:
    """`fixed`, or else `own_weight`."""
    if fixed is None:
        return own_weight(model, m)
    return fixed, f"task weight {fixed:.4f}, {'fitted to held-out k-space' if fitted else 'as given'}"


def own_weight(model: Model, m: Measurement) -> tuple[float, str]:
    """The task weight that the model chooses for a slice, and why."""
    tasks = model.weights.tasks
    if isinstance(m, OffGridMeasurement):  # a model's further tasks are for masks
        return replace(model.weights, tasks=tasks[:1]).choose(m.mask, None, 1)
    return model.weight_for(m.mask, m.noise() if len({task.noise for task in tasks}) > 1 else None, m.coils)


def _zero_filled(slices: Slices, model: Model, options: Options) -> Iterable[Result]:
    no_steps = Trace._make([*np.zeros((4, 1, 1)), np.array([[Branch.START]])])
    return side_by_side(
        lambda n: Result(combined(slices.zero_filled(n), slices.given_maps(n)), no_steps), range(len(slices))
    )


def _solved(slices: Slices, model: Model, options: Options) -> Iterable[Result]:
    fixed, stop = options.weight, Stop(options.phases, options.tolerance)
    if options.adapt:
        sample = slices.strongest(model)
        start, _ = own_weight(model, sample[len(sample) // 2])
        fixed = fit_weight(model, sample, start, stop, bool(options.keep_samples))

    def weight_for(m: Measurement) -> tuple[float, str]:
        return chosen_weight(model, m, fixed, options.adapt)

    def alone(index: int) -> Result:
        m = slices.prepared(index, model)
        weight = weight_for(m)
        solution, draws = solve_measurement(model, m, weight[0], stop), None
        if options.error_map:
            energy = model.energy(Problem(m.operator, m.kspace), weight[0])
            draws = walk(energy, m.scale, solution.image, solution.trace.branch.size)
        return finished(model, slices, index, m, solution, weight, options, draws=draws)

    if not options.three_d:
        return side_by_side(alone, range(len(slices)))
    volume = enumerate(solve_volume(model, slices, lambda m: weight_for(m)[0], stop, options.error_map))
    return (
        finished(model, slices, n, m, Solution(x, trace), weight_for(m), options, draws=draws)
        for n, (m, x, trace, draws) in volume
    )
