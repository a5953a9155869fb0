"""From a scan's volumes, one or many, to their images: each is corrected, and then they are solved."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice

import numpy as np

from loa_tf import __version__
from loa_tf._support.errors import InputError, option
from loa_tf._support.progress import shown
from loa_tf.files.series import cut
from loa_tf.models.base import Model
from loa_tf.physics.geometry import Geometry
from loa_tf.physics.scan import Scan
from loa_tf.recon.corrections import corrected
from loa_tf.recon.results import Reconstruction
from loa_tf.recon.series.likeness import share_edges
from loa_tf.recon.series.separately import alone, separately, unrelated
from loa_tf.recon.series.together import together
from loa_tf.recon.uncertainty.verdict import with_error_map
from loa_tf.settings.options import Options
from loa_tf.solver.trace import Trace

MOST_NOTES = 6  # of what was corrected in single volumes


def reconstruct_volumes(
    scans: Sequence[Scan] | Iterable[Scan], maps: np.ndarray | None, model: Model, options: Options
) -> Reconstruction:
    """The image (frames, slices, H, W) of scans whose masks are settled. `scans` has a length.

    The notes start with those of the first scan.
    """
    run = partial(_reconstructed, scans, maps)
    return with_error_map(run, model, options) if options.error_map else run(model, options)


def _reconstructed(
    scans: Iterable[Scan], maps: np.ndarray | None, model: Model, options: Options
) -> Reconstruction:
    count, notes, mended = len(scans), list[str](), list[str]()  # type: ignore[arg-type]
    geometries: list[Geometry] = []
    model = model.preparation.hurried(model) if options.fast else model
    maker = model.label if options.method == "learned" else f"method {options.method}"
    made_by = f"loa-tf {__version__}, {maker}" + ", fast" * options.fast
    if options.spokes and count > 1:
        raise InputError(
            f"{option('spokes')} cuts one stream of readouts, and it has {count}; choose one with "
            f"{option('volume')}"
        )

    def frames() -> Iterator[Scan]:
        for n, scan in enumerate(scans):
            read = scan.notes
            scan = corrected(scan) if options.correct else scan
            parts = cut(scan, int(options.spokes)) if options.spokes else [scan]
            notes.extend(read * (n == 0))
            mended.extend(f"Volume {n}: " * (count > 1) + note for note in parts[0].notes[len(read) :])
            geometries.extend(replace(part.geometry, made_by=made_by) for part in parts)
            yield from parts

    results = []
    for _, group in groupby(frames(), _place):
        results += _in_one_place(group, count, maps, model, options)
    if len(mended) > MOST_NOTES:
        mended[MOST_NOTES - 1 :] = [f"Made {len(mended) - MOST_NOTES + 1} more such corrections."]
    return Reconstruction(
        _as_frames([result.image for result in results]),
        Trace.join([result.trace for result in results]),
        np.vstack([result.weights for result in results]),
        (*notes, *mended, *results[-1].notes),
        results[0].maps,
        tuple(geometries),
        _as_frames([result.error_map for result in results]) if options.error_map else None,
        lost=sum(result.lost for result in results),
        made_by=made_by,
    )


def _as_frames(parts: list) -> np.ndarray:
    parts = [part.reshape(-1, *part.shape[-3:]) for part in parts]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _in_one_place(
    frames: Iterator[Scan], count: int, maps: np.ndarray | None, model: Model, options: Options
) -> list[Reconstruction]:
    first = list(islice(frames, 2))
    if len(first) == 1:
        return [alone(first[0], maps, model, options)]
    frames, reason = chain(first, frames), _obstacle(model, options)
    del first
    if reason or options.separately or options.method != "learned":
        results = separately(frames, maps, model, options)
    elif share_edges(held := list(frames)):
        return [together(held, maps, model, options)]
    else:
        results, reason = unrelated(held, maps, model, options), "they show different things"
    why = (f"Solved each frame alone, as {reason}.",) if reason else ()
    return [replace(r, notes=(*why, *r.notes)) for r in shown(results, count, "volume", options.progress)]


def _obstacle(model: Model, options: Options) -> str:
    """What keeps frames apart that were not asked to be."""
    if options.separately or options.method != "learned":
        return ""
    try:
        model.preparation.require("a series")
    except InputError:
        return "this model takes single slices"
    return (
        f"{option('three_d', True)} joins slices in their place"
        if options.three_d
        else (f"{option('adapt')} fits single frames") * options.adapt
    )


def _place(scan: Scan) -> object:
    """Slabs are no series: they lie in different places, and share no maps."""
    if "slab" not in scan.geometry.timing.varies:
        return None
    return scan.geometry.affine.tobytes() if scan.geometry.is_placed else object()  # type: ignore[union-attr]
