"""From a sequence's windows and a file's samples to readouts that know where in k-space they lie."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.raw import Encoding, RawScan, Readout, Role
from loa_tf.files.raw.grid import Load
from loa_tf.files.raw.lines import on_grid
from loa_tf.files.vendors.pulseq.counting import COUNTERS, count_volumes
from loa_tf.files.vendors.pulseq.sequence import Played, Window

TRAIN = 8  # turns of the readout's gradient, with which one window may be a whole echo-planar train
FLAT = 0.75  # cycles per field of view: along an axis that spans fewer, nothing is encoded
ASTRAY = 0.85  # of the readouts' mean distance from zero frequency: that of their energy is less
NEAR = 0.1  # of the trajectory's radius: readouts that all come nearer, as spokes do, tell nothing

Piece = tuple[list[Readout], slice]  # the file's readouts that a window spans, and its samples among theirs
Part = tuple[Window, Piece]


def by_sequence(scan: RawScan, played: Played, name: str, may_guess: bool) -> RawScan:
    """The scan on a grid if its readouts are parallel lines, and else with their trajectories."""
    parts, noise = _matched(scan, played)
    notes = [f"Its readouts were placed by the Pulseq sequence {name}. Its orientation is not known."]
    online = [part for part in parts if not (part[0].labels.get("OFF") and _role(part[0]) is Role.IMAGE)]
    if len(online) < len(parts) and any(_role(window) is Role.IMAGE for window, _ in online):
        notes.append(f"Left out {len(parts) - len(online)} readouts that are labelled OFF.")
        parts = online
    if played.has_soft_delays:
        notes.append("Times that depend on its soft delays, which are set at the scanner, are left out.")
    scan = replace(scan, readouts=noise)
    field = np.array(scan.encodings[0].image_field) if played.field is None else played.field
    if not field.all():
        raise InputError("neither it nor the scan states a field of view")
    paths = [window.points * field / 1000 for window, _ in parts if _role(window) is Role.IMAGE]
    along = np.max([np.ptp(path, axis=0) for path in paths] or [[0]], axis=0)
    spans = np.ptp(np.vstack(paths or [np.zeros(3)]), axis=0)
    if along.max() < 2 or np.median(spans) < FLAT:
        raise InputError("its gradients encode fewer than two directions, so it makes no image")
    normal = min((2, 1, 0), key=lambda axis: (along[axis] > FLAT, spans[axis] > FLAT))
    depth = round(spans[normal]) + 1 if spans[normal] > FLAT else 1
    plane = [axis for axis in range(3) if axis != normal]

    axes = [*sorted(plane, key=lambda axis: -along[axis]), normal]
    lines = [line for part in parts for line in _split(*part, axes[0])]
    straight = _described(scan, lines, axes, field[axes], depth, played.bands)
    if placed := on_grid(straight, (1, 1, 1), straight.encodings[0]):
        parts = lines
    else:
        square = np.array([field[plane].max(), field[plane].max(), field[normal]])
        placed = _described(scan, parts, [*plane, normal], square, depth, played.bands)
    windows = {r: parts[r.address][0] for r in placed.readouts if r.role is not Role.NOISE}
    count_volumes(windows, name, played.has_soft_delays)
    if may_guess:
        _check_fit(placed, windows, name)
    return replace(placed, notes=(*notes, *placed.notes))


def _described(
    scan: RawScan, parts: list[Part], axes: list[int], field: np.ndarray, depth: int, bands: int
) -> RawScan:
    """The parts as readouts with trajectories along these gradients' `axes`, in cycles per `field`.

    The readouts of `scan` are its noise scans.
    """
    positions = sorted({window.shot.position for window, _ in parts if window.shot})
    readouts = []
    for address, (window, (sources, _)) in enumerate(parts):
        path = (window.points[:, axes] * field / 1000)[:, : 2 + (depth > 1)]
        readout = Readout(
            address, _role(window), sources[0].coils, len(path), len(path) // 2, trajectory=path
        )
        is_stack = window.shot is not None and len(positions) > 1
        readout.slice = (
            positions.index(window.shot.position) if window.shot and is_stack else window.labels.get("SLC", 0)
        )
        readout.average = 3 * window.labels.get("AVG", 0) + (window.shot.half if window.shot else 0)
        readout.clock, readout.since_trigger = sources[0].clock, sources[0].since_trigger
        readout.time = (float(window.times.mean()) - window.refocused) / 1000
        readout.dwell = float(np.ptp(window.times)) / max(len(path) - 1, 1) / 1000
        readouts.append(readout)
    pieces = [piece for _, piece in parts]
    for noise in scan.readouts:
        readouts.append(replace(noise, address=len(pieces)))
        pieces.append(([noise], slice(None)))

    reach = max(np.abs(r.trajectory[:, :2]).max() for r in readouts if r.trajectory is not None)
    matrix = (2 * int(np.ceil(reach - 0.1)),) * 2 + (depth,)
    sizes = (*field[:2], field[2] if depth > 1 or len(positions) < 2 else np.diff(positions).min())
    encoding = Encoding(matrix, sizes, matrix, sizes, trajectory="other", bands=bands)
    exam = {**scan.exam, "SliceThickness": ""} if len(positions) > 1 else scan.exam  # only the step is known
    return RawScan(readouts, [encoding], _loader(pieces, scan.load), COUNTERS, exam=exam)


def _matched(scan: RawScan, played: Played) -> tuple[list[Part], list[Readout]]:
    """Each window with its samples, and the scanner's own noise scans.

    The scanner may store a long window in several readouts, and may play the whole sequence again. The label
    ONCE keeps a window to the first run if it is 1, and else to the last.
    """
    stored = sorted(scan.readouts, key=lambda readout: readout.address)
    total = sum(len(window.times) for window in played.windows)
    if not total:
        raise InputError("it samples nothing")
    each = sum(len(window.times) for window in played.windows if not window.labels.get("ONCE")) or total
    for readouts in (stored, [readout for readout in stored if readout.role is not Role.NOISE]):
        ends = np.cumsum([0, *(readout.length for readout in readouts)])
        runs = min(int(ends[-1] - total) // each + 1, len(readouts))
        windows = [
            window
            for run in range(runs)
            for window in played.windows
            if not (once := window.labels.get("ONCE")) or run == (0 if once == 1 else runs - 1)
        ]
        stops = np.cumsum([0, *(len(window.times) for window in windows)])
        if windows and stops[-1] == ends[-1] and np.isin(stops, ends).all():
            pieces = [
                (readouts[a:b], slice(None)) for a, b in pairwise(np.searchsorted(ends, stops).tolist())
            ]
            return list(zip(windows, pieces, strict=True)), scan.having(Role.NOISE) * (readouts is not stored)
    raise InputError(
        f"it has {len(played.windows):,} readouts with {total:,} samples, and the scan has "
        f"{len(readouts):,} with {ends[-1]:,}, so it is not the one that was played"
    )


def _split(window: Window, piece: Piece, axis: int) -> list[Part]:
    """A window that stays open through an echo train, cut where the readout's gradient turns."""
    turns = np.flatnonzero(np.diff(np.diff(window.points[:, axis]) > 0)) + 2
    if len(turns) < TRAIN:
        return [(window, piece)]
    parts = [slice(start, stop) for start, stop in pairwise([0, *turns.tolist(), len(window.times)])]
    usual = np.median([part.stop - part.start for part in parts])
    return [
        (replace(window, points=window.points[part], times=window.times[part]), (piece[0], part))
        for part in parts
        if part.stop - part.start > usual / 2
    ]


def _role(window: Window) -> Role:
    labels = window.labels
    if window.shot is None or labels.get("NOISE"):
        return Role.NOISE
    if labels.get("NAV"):
        return Role.NAVIGATOR
    return Role.CALIBRATION if labels.get("REF") and not labels.get("IMA") else Role.IMAGE


def _check_fit(scan: RawScan, windows: dict[Readout, Window], name: str) -> None:
    """Warn of a sequence by which the strongest readouts of a volume pass far from zero frequency."""
    lines = scan.having(Role.IMAGE)
    lines = [readout for readout in lines if readout.volume == lines[0].volume]
    radii = [np.linalg.norm(windows[readout].points, axis=1) for readout in lines]
    energy = np.array([np.linalg.norm(samples.astype(complex)) ** 2 for samples in scan.load(lines)])
    nearest = np.array([radius.min() for radius in radii])
    if np.average(nearest, weights=energy + 1e-300) > max(
        ASTRAY * nearest.mean(), NEAR * max(map(np.max, radii))
    ):
        warnings.warn(
            f"by {name}, the scan is as strong at the edge of k-space as at its centre. It may not be the "
            "sequence that was played, and the image is then wrong.",
            stacklevel=2,
        )


def _loader(pieces: list[Piece], load: Load) -> Load:
    def joined(readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
        groups = [
            (list(key), list(group)) for key, group in groupby(readouts, lambda r: pieces[r.address][0])
        ]
        stored = load([source for sources, _ in groups for source in sources])
        for sources, group in groups:
            samples = np.hstack([next(stored) for _ in sources])
            yield from (samples[:, pieces[readout.address][1]] for readout in group)

    return joined
