"""From solved slices to what the user gets: pictures, notes, and a warning if they do not fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loa_tf._support.errors import option
from loa_tf.models.base import Model
from loa_tf.physics.geometry import Geometry
from loa_tf.physics.measurement import Measurement, combined
from loa_tf.recon.misfit import Misfit, overlap, slice_misfit, warn_of_misfit
from loa_tf.recon.slices import Slices
from loa_tf.recon.uncertainty.pixels import SliceError, calibration_of, error_terms
from loa_tf.recon.uncertainty.posterior import Draws
from loa_tf.settings.options import Options
from loa_tf.solver.record import Solution
from loa_tf.solver.trace import Trace


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image, and how it was reached."""

    image: np.ndarray  # complex, ([[frames,] slices,] H, W), in the units of the k-space
    trace: Trace
    weights: np.ndarray  # the task weight of each slice
    notes: tuple[str, ...]  # where the maps and the weight came from
    maps: np.ndarray | None = None  # (slices, sets, coils, H, W), if asked for and there are several coils
    geometries: tuple[Geometry, ...] = ()  # of each frame, with its times
    error_map: np.ndarray | None = None  # each pixel's expected error, in the image's shape and units
    expected_psnr: np.ndarray | None = None  # by that map, inside the object; in the shape of `weights`
    lost: float = 0.0  # the sum of the slices' `SliceError.lost`
    made_by: str = ""  # the version of loa-tf, and the model or the method


class Result(NamedTuple):
    """One slice's."""

    image: np.ndarray
    trace: Trace
    weight: float = 0.0
    reason: str = ""
    sets: int = 0
    maps: np.ndarray | None = None
    misfit: Misfit = Misfit(0.0, 0.0)
    is_narrow: bool = False
    error: SliceError | None = None


def finished(
    model: Model,
    slices: Slices,
    index: int,
    m: Measurement,
    solution: Solution,
    weight: tuple[float, str],
    options: Options,
    guide: np.ndarray | None = None,
    draws: Draws | None = None,
) -> Result:
    """The picture of a solved slice. Its phase is that along `guide` (C, H, W), or else its own maps."""
    (x, trace), measured, given = solution, slices.scan.kspace[index], slices.given_maps(index)
    own_maps = m.own_maps() if options.return_maps and len(measured) > 1 else None
    if guide is None:
        image = m.image(x, given, measured if options.keep_samples else None)
    else:
        coils = m.coil_images(x)
        image = combined(m.restored(coils, measured) if options.keep_samples else coils, given, guide)
    fit = slice_misfit(m, x, measured, float(trace.residual[0, -1]))
    if options.method == "learned":  # the classical priors leave aliasing in a second set, which is no ghost
        fit = fit._replace(overlap=overlap(x, m.maps))
    error = (
        error_terms(m, x, draws, measured, given).of(image, calibration_of(model.config)) if draws else None
    )
    return Result(image, trace, *weight, m.sets, own_maps, fit, m.is_narrow, error)


def gathered(
    image: np.ndarray, results: Sequence[Result], slices: Slices, model: Model, options: Options
) -> Reconstruction:
    """The `results` of a scan's slices as one, whose pictures are in `image`."""
    warn_of_misfit([result.misfit for result in results], _causes(slices, model, options))
    errors = [result.error for result in results if result.error]
    return Reconstruction(
        image,
        Trace.join([result.trace for result in results]),
        np.array([result.weight for result in results]),
        _notes(results, slices, options),
        _stacked([result.maps for result in results if result.maps is not None]),
        error_map=np.stack([error.expected for error in errors], -3) if errors else None,
        lost=sum(error.lost for error in errors),
    )


def _causes(slices: Slices, model: Model, options: Options) -> list[str]:
    has_maps = slices.maps is not None
    causes = {
        "the given maps do not belong to this scan, or their axes are in another order": has_maps,
        f"too few {option('virtual_coils')}": options.virtual_coils,
        f"too large a {option('weight')}, or too few {option('phases')}": options.weight
        or options.adapt
        or options.phases,
        **dict.fromkeys(model.preparation.doubts, True),
        "the axes were misread, or k-space is off centre (see loa-tf inspect)": True,
        "the mask claims points that were not measured": not slices.samplings,
        "the trajectory is not this scan's, or lacks its gradient delays": slices.samplings,
        f"the object is wider than the field of view (see {option('shape')})": slices.samplings,
        "motion, or several slices excited at once": slices.scan.kspace.shape[1] > 1,
    }
    return [(cause) for cause, applies in causes.items() if applies]


def _notes(results: Sequence[Result], slices: Slices, options: Options) -> tuple[str, ...]:
    if options.method == "zero-filled":
        return ("Gridded the samples." if slices.samplings else "Filled the missing samples with zeros.",)
    count, weights = len(results), [result.weight for result in results]
    notes = [f"Used {results[count // 2].reason}."]
    if np.ptp(weights) >= 1e-4:
        notes[0] += f" That is slice {count // 2}; all lie between {min(weights):.4f} and {max(weights):.4f}."
    if slices.maps is None and slices.scan.kspace.shape[1] > 1:
        folded = sum(result.sets > 1 for result in results)
        wide = f", with a second set in {folded} of {count} slices, as the object folds over" * (folded > 0)
        how = "nonlinear inversion" if slices.samplings else f"ESPIRiT{wide}"
        if any(result.is_narrow for result in results):
            how = "nonlinear inversion, as the centre is too narrow for ESPIRiT"
        notes.insert(0, f"Estimated coil maps by {how}.")
    return (*notes, "Put the measured samples back.") if options.keep_samples else tuple(notes)


def _stacked(maps: Sequence[np.ndarray]) -> np.ndarray | None:
    """A slice that has fewer sets than another gets an empty one."""
    sets = max(map(len, maps), default=0)
    return np.stack([np.pad(m, [(0, sets - len(m)), *[(0, 0)] * 3]) for m in maps]) if maps else None
