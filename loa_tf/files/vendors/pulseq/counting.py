"""Which volume each readout of a Pulseq sequence belongs to. Labels count first, and else the order does."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np

from loa_tf.files.raw import Readout, Role
from loa_tf.files.vendors.pulseq.sequence import Shot, Window
from loa_tf.physics.geometry import Timing

COUNTERS = ("echo", "phase", "repetition", "set")
LABELS = ("ECO", "PHS", "REP", "SET")


def count_volumes(windows: dict[Readout, Window], name: str, is_soft: bool) -> None:
    """Set each readout's `volume` and `timing`, and find the navigators that have no label.

    A line that comes again after the same excitation is a later echo, and after another a repetition.
    """
    for readout, window in windows.items():
        readout.volume = tuple(window.labels.get(label, 0) for label in LABELS)
    lines = [readout for readout in windows if readout.role is Role.IMAGE]
    trains = [list(train) for _, train in groupby(lines, lambda readout: windows[readout].shot)]
    for train in trains:
        _find_navigators(train, windows)
    lines = [readout for readout in lines if readout.role is Role.IMAGE]
    shot_of = {readout: number for number, train in enumerate(trains) for readout in train}
    is_even = _number(lines, 0, [(shot_of[r], r.volume, r.average, frozenset(_ends(r))) for r in lines])
    is_even &= _number(lines, 2, [(r.image(), r.average, _ends(r)) for r in lines])
    if not is_even and lines[0].trajectory is None:
        warnings.warn(
            f"{name} measures some lines more often than others, and they were averaged. If they belong to "
            "different images, the sequence must label them (ECO, PHS, REP, SET or NAV).",
            stacklevel=2,
        )
    shots = list(dict.fromkeys(window.shot for window in windows.values() if window.shot))
    volumes: dict[tuple[int, ...], list[Readout]] = defaultdict(list)
    for readout in lines:
        volumes[readout.volume].append(readout)
    for readouts in volumes.values():
        timing = _timing([windows[r] for r in readouts], shots, len({r.slice for r in readouts}) == 1)
        if is_soft:  # the file has only the defaults of the delays that are set at the scanner
            timing = replace(timing, repetition_time=None, inversion_time=None)
        for readout in readouts:
            readout.timing = timing


def _find_navigators(train: list[Readout], windows: dict[Readout, Window]) -> None:
    """They lead an echo train with no phase encoding, on a line that then comes more often than any other."""
    counts = Counter(frozenset(_ends(readout)) for readout in train)
    first = frozenset(_ends(train[0]))
    if train[0].trajectory is not None or len(counts) < 2:
        return
    nearest = min(train, key=lambda readout: np.linalg.norm(windows[readout].points, axis=1).min().round())
    if counts.pop(first) > max(counts.values()) and nearest is train[0]:
        for readout in takewhile(lambda readout: frozenset(_ends(readout)) == first, train):
            readout.role = Role.NAVIGATOR


def _number(lines: list[Readout], counter: int, keys: list[Hashable]) -> bool:
    """Whether all keys return equally often. If they do, a counter numbers the returns."""
    totals, seen = set(Counter(keys).values()), Counter[Hashable]()
    if len(totals) > 1:
        return False
    for readout, key in zip(lines, keys, strict=True):
        volume = list(readout.volume)
        volume[counter] = volume[counter] * max(totals) + seen[key]
        readout.volume = tuple(volume)
        seen[key] += 1
    return True


def _ends(readout: Readout) -> tuple[Hashable, ...]:
    """What tells its path from others."""
    if readout.trajectory is None:
        return ((readout.line, readout.partition),)
    return tuple(map(tuple, readout.trajectory[[0, -1]].round(1).tolist()))


def _timing(windows: list[Window], shots: Sequence[Shot], is_one_slice: bool) -> Timing:
    """The echo is where a volume comes nearest to zero frequency. Slices may differ in their inversion."""
    window = min(windows, key=lambda window: np.linalg.norm(window.points, axis=1).min().round(1))
    radius, shot = np.linalg.norm(window.points, axis=1), window.shot
    assert shot is not None
    echo = window.times[radius <= radius.min() + 0.1 * np.abs(np.diff(radius)).max()].mean()
    gaps = np.diff([s.time for s in shots if (s.position, s.flip_angle) == (shot.position, shot.flip_angle)])
    return Timing(
        round(float(echo), 3) if window.is_timed else None,
        round(float(np.median(gaps)), 3) if len(gaps) else None,
        round(shot.time - shot.inverted, 3) if shot.inverted is not None and is_one_slice else None,
        shot.flip_angle,
    )
