"""Each frame of a series alone. Estimated maps take up an image's phase, so the frames must share them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from loa_tf.models.base import Model
from loa_tf.physics.coils.espirit import RELIABLE, calibration_width
from loa_tf.physics.coils.mixing import mixed
from loa_tf.physics.measurement import normalised_maps
from loa_tf.physics.phase import blurred, unit
from loa_tf.physics.scan import Scan
from loa_tf.recon.results import Reconstruction
from loa_tf.recon.series.calibration import calibrated
from loa_tf.recon.shared_maps import estimate_maps
from loa_tf.recon.slices import Slices
from loa_tf.recon.ways import reconstruct_slices
from loa_tf.settings.options import Options

LATE = 0.1  # of a frame's blurred peak: anything brighter that lies outside the maps widens them
BLUR = 3.0  # in samples of k-space


def separately(
    frames: Iterator[Scan], maps: np.ndarray | None, model: Model, options: Options
) -> Iterator[Reconstruction]:
    """Each frame's result. One frame is in memory at a time, if the first has a centre to calibrate on."""
    first, notes, may_widen = next(frames), [], False
    frames = chain([first], frames)
    if maps is None and first.kspace.shape[1] > 1:
        if first.mask is None or first.calibration is not None or _width(first.mask) >= RELIABLE:
            maps, source = estimate_maps(first, model, options.virtual_coils), "the first volume"
            may_widen = first.mask is not None
        else:
            held = list(frames)
            frames, maps, source = iter(held), _from_all(held, model, options), "the volumes together"
        notes.append(f"Estimated coil maps from {source}, for all of them.")
    for n, frame in enumerate(frames):
        if may_widen and n and maps is not None and _lies_outside(frame, maps):
            maps = _widened(maps, estimate_maps(frame, model, options.virtual_coils))
            notes.append(f"Widened the maps to what appears in volume {n}.")
        yield replace(result := alone(frame, maps, model, options), notes=(*notes, *result.notes))
        options = replace(options, return_maps=False)


def unrelated(
    frames: list[Scan], maps: np.ndarray | None, model: Model, options: Options
) -> Iterator[Reconstruction]:
    """Each frame's result with maps of its own, turned to the phase that the first one's maps give it."""
    guide = None
    for frame in frames:
        result = alone(frame, maps, model, replace(options, return_maps=True))
        if result.maps is not None:
            guide = result.maps[:, 0].conj() if guide is None else guide
            result.image[...] *= unit((guide * result.maps[:, 0]).sum(1))
        yield replace(result, maps=result.maps if options.return_maps and frame is frames[0] else None)


def alone(scan: Scan, maps: np.ndarray | None, model: Model, options: Options) -> Reconstruction:
    """The image (slices, H, W) of one volume."""
    result = reconstruct_slices(Slices(scan, None, maps, options.virtual_coils), model, options)
    if options.return_maps and result.maps is None and scan.kspace.shape[1] > 1:  # zero-filling needs none
        return replace(result, maps=estimate_maps(scan, model, None, maps))
    return result


def _width(masks: np.ndarray) -> int:
    return min(map(calibration_width, masks))


def _from_all(frames: list[Scan], model: Model, options: Options) -> np.ndarray:
    """(slices, sets, C, H, W), as `estimate_maps` gives them."""
    slices, *shape = frames[0].coil_shape
    maps = np.zeros((slices, 2, *shape), np.complex64)
    for n in range(slices):
        mix, sets = calibrated(frames, n, model.preparation, None, options.virtual_coils)
        maps[n, : len(sets)] = normalised_maps(mixed(np.linalg.pinv(mix), sets))
    return maps if maps[:, 1].any() else maps[:, :1]


def _widened(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The `new` maps in the phase of the `old`, which also fill their gaps."""
    first = new[:, 0] * unit((new[:, 0].conj() * old[:, 0]).sum(1, keepdims=True))
    new[:, 0] = np.where(first.any(axis=1, keepdims=True), first, old[:, 0])
    return new


def _lies_outside(frame: Scan, maps: np.ndarray) -> bool:
    assert frame.mask is not None
    sizes = np.stack(
        [np.abs(blurred(y * mask, BLUR)).max(0) for y, mask in zip(frame.kspace, frame.mask, strict=True)]
    )
    return _width(frame.mask) >= RELIABLE and (sizes * ~maps[:, 0].any(axis=1)).max() > LATE * sizes.max()
