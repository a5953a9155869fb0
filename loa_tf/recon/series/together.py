"""Each slice of a series as one problem. A long series goes by overlapping windows, to keep memory flat."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from loa_tf._support.progress import shown
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.models.base import Model
from loa_tf.physics.coils.mixing import mixed
from loa_tf.physics.measurement import Measurement
from loa_tf.physics.scan import Scan
from loa_tf.recon.off_grid.measurement import OffGridMeasurement
from loa_tf.recon.results import Reconstruction, Result, finished, gathered
from loa_tf.recon.series.calibration import calibrated
from loa_tf.recon.series.joint import Joint
from loa_tf.recon.slices import Slices
from loa_tf.recon.uncertainty.pixels import SliceError
from loa_tf.recon.ways import chosen_weight, decided
from loa_tf.settings.options import Options
from loa_tf.settings.series import SeriesConfig
from loa_tf.solver.problem import Stop
from loa_tf.solver.record import Solution
from loa_tf.solver.trace import Trace

SHORTEST, LONGEST = 12, 56  # the frames that a window may give
SAMPLES = 12_000_000  # of k-space, that a window may hold if it is longer than the shortest
MARGIN = 2  # frames on each side that are solved with a window and dropped
FITTED = SeriesConfig()


def together(
    frames: Sequence[Scan],
    maps: np.ndarray | None,
    model: Model,
    options: Options,
    config: SeriesConfig = FITTED,
) -> Reconstruction:
    """The image (frames, slices, H, W) of `checked_frames`. Its trace has a row for each slice and window."""
    frames, options = _of_one_length(frames), decided(options, model)
    first, stop = Slices(_one_frame(frames[0]), None, maps), Stop(options.phases, options.tolerance)
    image = np.empty((len(frames), len(first), *first.scan.image_shape), np.complex64)
    spans = windows(len(frames), math.prod(first.scan.coil_shape[1:]))

    def solved(index: int) -> Iterator[Result]:
        """Each window's result, with the misfit of its worst frame. The pictures go straight into `image`."""
        given = first.given_maps(index)
        mix, sets = calibrated(frames, index, model.preparation, given, options.virtual_coils)
        unmix = np.linalg.pinv(mix)
        guide = mixed(unmix, sets[0])  # the same for all windows, so that they keep their relative phase
        for own in spans:
            span = range(max(own.start - MARGIN, 0), min(own.stop + MARGIN, len(frames)))
            planes = {
                n: Slices(_one_frame(frames[n], index), None, None if given is None else given[None])
                for n in span
            }
            joint = Joint(model, [_measurement(p, mix, sets, unmix) for p in planes.values()], config)
            weight = chosen_weight(model, joint.frames()[0], options.weight, False)
            x, trace = joint.solve(weight[0], stop, given is not None)
            measurements, results = joint.frames()[own.start - span.start :], []
            draws = joint.draws() if options.error_map else [None] * len(span)
            for n, m in zip(own, measurements, strict=False):
                how = replace(options, return_maps=options.return_maps and n == 0)
                solution = Solution(x[n - span.start], trace)
                result = finished(model, planes[n], 0, m, solution, weight, how, guide, draws[n - span.start])
                image[n, index] = result.image
                results.append(result._replace(image=image[n, index]))
            del joint, planes, measurements, draws
            yield _worst(results)

    def of_slice(index: int) -> Result:
        results = list(shown(solved(index), len(spans), "window", options.progress and len(first) == 1))
        return _worst(results)._replace(trace=Trace.join([result.trace for result in results]))

    with one_blas_thread():
        results = list(
            shown(side_by_side(of_slice, range(len(first))), len(first), "slice", options.progress)
        )
    if any(not np.array_equal(frame.mask, frames[0].mask) for frame in frames):  # type: ignore[arg-type]
        # The frames fill each other's gaps, so one frame's comb is no sign of aliasing.
        results = [r._replace(misfit=r.misfit._replace(is_aliased=False)) for r in results]
    result = gathered(image, results, first, model, options)
    note = f"Solved the {len(frames)} frames together" + f", in {len(spans)} windows" * (len(spans) > 1)
    return replace(
        result, weights=np.tile(result.weights, (len(frames), 1)), notes=(f"{note}.", *result.notes)
    )


def windows(frames: int, samples: int) -> list[range]:
    """The frames that each window gives, if a frame has so many samples."""
    count = -(-frames // min(max(SAMPLES // samples, SHORTEST), LONGEST))
    return [range(*ends) for ends in pairwise(np.linspace(0, frames, count + 1).round().astype(int).tolist())]


def _worst(results: Sequence[Result]) -> Result:
    misfit = max(result.misfit for result in results)
    errors = [result.error for result in results if result.error]
    return results[0]._replace(misfit=misfit, error=SliceError.joined(errors) if errors else None)


def _one_frame(frame: Scan, index: int | None = None) -> Scan:
    """Without what has served the calibration, and perhaps only one slice."""
    part = slice(None) if index is None else slice(index, index + 1)
    points = frame.trajectory
    return Scan(
        frame.kspace[part],
        None if frame.mask is None else frame.mask[part],
        trajectory=points if points is None or points.ndim == 3 else points[part],
        shape=frame.shape,
    )


def _measurement(plane: Slices, mix: np.ndarray, maps: np.ndarray, unmix: np.ndarray) -> Measurement:
    kspace, mask = mixed(mix, plane.scan.kspace[0]), plane.masks[0]
    if plane.samplings is None:
        return Measurement(kspace * mask, mask, maps, unmix)
    sampling = plane.samplings[0]
    return OffGridMeasurement(sampling.roots * kspace, mask, maps, unmix, sampling=sampling)


def _of_one_length(frames: Sequence[Scan]) -> Sequence[Scan]:
    """Frames off the grid may differ in their readouts. Zeros make that up, as they count as not measured."""
    most = np.max([frame.kspace.shape[2:] for frame in frames], axis=0)

    def padded(frame: Scan) -> Scan:
        extra = [(0, n) for n in most - frame.kspace.shape[2:]]
        if frame.trajectory is None or not np.any(extra):
            return frame
        points = np.pad(frame.trajectory, [*[(0, 0)] * (frame.trajectory.ndim - 3), *extra, (0, 0)], "edge")
        return replace(frame, kspace=np.pad(frame.kspace, [(0, 0), (0, 0), *extra]), trajectory=points)

    return [padded(frame) for frame in frames]
