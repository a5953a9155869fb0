"""The readouts from which coil maps are to be estimated, in each of the ways that scanners store them."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from loa_tf.files.limits import check_size
from loa_tf.files.raw.grid import Grid
from loa_tf.files.raw.readouts import RawScan, Readout, Role

FULL_CENTRE = 8  # lines without a gap about zero frequency, with which a volume calibrates itself
SAME_FIELD = 0.03  # the share by which the fields of a reference scan and its image may differ


def split_calibration(scan: RawScan, imaging: list[Readout]) -> tuple[list[Readout], list[Readout]]:
    """The lines of the image, and those of a separate reference scan, which may have another contrast.

    Headers often leave out the mode. Calibration lines are then part of the image if they fill its gaps
    about the centre, and are a scan of their own if they repeat its lines or lie elsewhere.
    """
    flagged, first = scan.having(Role.CALIBRATION), imaging[0]
    if not flagged:
        return imaging, []
    encoding = scan.encodings[first.encoding]
    places = {readout.place() for readout in imaging}
    kinds = {(r.encoding, r.length, r.volume) for r in imaging}
    numbers = [readout.line for readout in flagged]
    has_gaps = len(set(numbers)) <= max(numbers) - min(numbers)
    is_embedded = (
        (has_gaps or not encoding.has_separate_reference)
        and min(numbers) - 1 <= encoding.middle()[0] <= max(numbers) + 1
        and all((r.encoding, r.length, r.volume) in kinds for r in flagged)
        and not any(readout.place() in places for readout in flagged)
    )
    if is_embedded:
        return imaging + flagged, []
    return imaging, [r for r in flagged if (r.encoding, r.coils) == (flagged[0].encoding, first.coils)]


def reference_grid(scan: RawScan, reference: list[Readout], grid: Grid, encoding: int) -> Grid | None:
    """The grid that puts a reference scan on the pixels of the image's `grid`, if there is one."""
    own, image = scan.encodings[reference[0].encoding], scan.encodings[encoding]
    ratios = [a / b if a and b else 1 for a, b in zip(own.field, image.field, strict=True)]
    if any(abs(ratio - 1) > SAME_FIELD for ratio in ratios[1 : 2 + grid.is_3d]):
        warnings.warn(
            "The reference scan has another field of view than the image, and is not used.", stacklevel=2
        )
        return None
    shape = (round(grid.shape[0] * ratios[0]), *grid.shape[1:])
    check_size(shape)
    return replace(grid, shape=shape, centre=_centre(scan, reference, own.middle()))


def calibration_for(volume: tuple[int, ...], readouts: list[Readout], grid: Grid) -> list[Readout] | None:
    """The fewest volumes' `readouts` that give a full centre, if any do.

    The volume's own come first, then another's, then all frames of its echo, which interleaved
    calibration needs, and then all.
    """
    volumes: dict[tuple[int, ...], list[Readout]] = {volume: []}
    for readout in readouts:
        volumes.setdefault(readout.frame(), []).append(readout)

    def choices() -> Iterator[list[Readout]]:
        yield from volumes.values()
        yield [readout for readout in readouts if readout.volume[:1] == volume[:1]]
        yield readouts

    return next((choice for choice in choices() if has_full_centre(choice, grid)), None)


def has_full_centre(readouts: Sequence[Readout], grid: Grid) -> bool:
    """Whether no line is missing about zero frequency."""
    spans = (
        range(n // 2 - min(n, FULL_CENTRE) // 2, n // 2 + (min(n, FULL_CENTRE) + 1) // 2)
        for n in grid.shape[1:]
    )
    return set(product(*spans)) <= {grid.place(readout) for readout in readouts}


def _centre(scan: RawScan, reference: list[Readout], stated: tuple[int, int]) -> tuple[int, int]:
    """Reference lines are numbered by their place in k-space, or from zero. The strongest one tells which."""
    steps = np.array([(readout.line, readout.partition) for readout in reference])
    middle = (steps.min(axis=0) + steps.max(axis=0) + 1) // 2
    if (abs(middle - stated) <= 1).all():
        return stated
    peak = steps[np.argmax([np.abs(samples).max() for samples in scan.load(reference)])]
    line, partition = np.where(abs(middle - peak) + 1 < abs(peak - stated), middle, stated).tolist()
    return line, partition
