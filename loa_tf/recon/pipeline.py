"""From a scan's volumes to their images: correct, split into blocks, calibrate, pilot, solve, combine."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.progress import shown
from loa_tf._support.threads import one_blas_thread, shared, side_by_side
from loa_tf.files.sampling import checked_maps
from loa_tf.files.series import cut
from loa_tf.models.base import Model
from loa_tf.physics.coils.model import CoilModel
from loa_tf.physics.scan import Scan
from loa_tf.recon.blocks import Block, split
from loa_tf.recon.calibrate import calibrate, virtual_coil
from loa_tf.recon.combine import Combiner, Piece
from loa_tf.recon.corrections import corrected
from loa_tf.recon.framing import framed
from loa_tf.recon.joint import Joint
from loa_tf.recon.measurement import Measurement
from loa_tf.recon.methods import DIRECT, with_options
from loa_tf.recon.pilot import pilot
from loa_tf.recon.results import Reconstruction, Record
from loa_tf.recon.series import joined, sharing_coils
from loa_tf.recon.uncertainty.verdict import with_error_map
from loa_tf.recon.weights import chosen_weight, fitted_weight
from loa_tf.settings.options import Options
from loa_tf.solver.problem import Stop


def reconstruct_scans(
    scans: Iterable[Scan], maps: np.ndarray | None, model: Model, options: Options
) -> Reconstruction:
    """The image (frames, slices, H, W) of scans whose masks are settled. They are gone through once."""
    model, guide = with_options(model, options), None
    record = Record(model, options)
    has_own_maps = maps is None and not options.return_maps  # others' maps lie on the image's voxels
    scans, restored = framed(scans, has_own_maps and options.method not in DIRECT)
    with one_blas_thread():
        for frames in sharing_coils(_corrected(scans, options, record), model, options):
            guide = virtual_coil(frames) if guide is None else guide
            combiner = Combiner(frames, None if maps is None else checked_maps(maps, frames[0]), guide)
            record.add(frames, with_error_map(_reconstructed, combiner, model, options))
    return record.finished(maps is not None, restored)


def _reconstructed(combiner: Combiner, model: Model, options: Options) -> Iterator[Piece]:
    """The way of frames that share their coils. Work that several blocks need is done once."""
    frames, stop = combiner.frames, Stop(options.phases, options.tolerance)
    series, note = joined(frames, model, options)
    blocks = split(frames, series, options.three_d)
    parts = [(block.frames, index) for block in blocks for index in block.slices]

    @shared(index for _, index in set(parts))
    def calibrated(index: int) -> CoilModel:
        return calibrate(frames, index, combiner.given(index), model.recipe)

    @shared(parts)
    def piloted(part: tuple[tuple[int, ...], int]) -> Measurement:
        window, index = [frames[n] for n in part[0]], part[1]
        return pilot(model, Measurement.of(window, index, calibrated(index), model.dtype))

    def solved(block: Block) -> Piece:
        if fill := DIRECT.get(options.method):
            return combiner.direct(block, fill, lambda index: piloted((block.frames, index)), options)
        joint = Joint(model, [piloted((block.frames, index)) for index in block.slices])
        weight, reason = fitted or chosen_weight(model, joint.slices[len(block.slices) // 2], options.weight)
        solution = joint.solve(weight, stop)
        return combiner.solved(block, joint, solution, weight, options)._replace(
            notes=(note, f"Used {reason}." * options.tells_weight)
        )

    fitted = fitted_weight(model, frames[0], combiner.given, stop) if options.adapt else None
    # One slab fills the cores by itself.
    pieces = map(solved, blocks) if options.three_d else side_by_side(solved, blocks)
    yield from shown(pieces, len(blocks), "block", options.progress)


def _corrected(scans: Iterable[Scan], options: Options, record: Record) -> Iterator[Scan]:
    """Each frame, with its faults mended."""
    for volume, scan in enumerate(scans):
        if options.spokes and volume:
            raise InputError(
                f"{option('spokes')} cuts one stream of readouts, and it has several; choose one with "
                f"{option('volume')}"
            )
        mended = corrected(scan) if options.correct else scan
        frames = cut(mended, int(options.spokes)) if options.spokes else [mended]
        record.read(scan.notes, frames[0].notes[len(scan.notes) :])
        yield from (replace(frame, notes=()) for frame in frames)
