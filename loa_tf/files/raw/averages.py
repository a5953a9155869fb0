"""Averages whose phase drifts would cancel in part. They are turned to the phase of the first."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from loa_tf._support.errors import option
from loa_tf.files.raw.grid import centred
from loa_tf.files.raw.readouts import RawScan, Readout

CENTRAL = 32  # lines about zero frequency, which hold the signal that gives an average's phase
FEWEST = 8  # samples of a line that are compared
SURE = 4  # standard errors that a turn must exceed, so that noise is not aligned
ECHO = 3  # times the median energy of its samples: the mean of a line that has a phase of its own
LEAST_TURN, LEAST_LINE_TURN = np.radians([3, 10])  # of a whole average and of one line; less costs nothing

Lines = dict[tuple[int, int], np.ndarray]  # samples (coils, length), by line and partition


class Averages:
    """Loads a scan's `lines` in phase. A `reference` scan relates averages that have no line in common."""

    def __init__(self, scan: RawScan, lines: Sequence[Readout], reference: Sequence[Readout] = ()) -> None:
        self.scan, self.reference = scan, reference
        self.images: dict[tuple[object, ...], list[Readout]] = {}
        for readout in lines:
            self.images.setdefault(readout.image(), []).append(readout)
        self.turns: dict[Readout, float] = {}
        self.largest = 0.0

    def load(self, readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
        """As `RawScan.load`. Readouts of one line that follow each other are also aligned line by line."""
        for image in dict.fromkeys(readout.image() for readout in readouts):
            self._fit(self.images.pop(image, []))
        for _, group in groupby(zip(readouts, self.scan.load(readouts), strict=True), lambda p: _path(p[0])):
            parts = [_turned(samples, self.turns.get(readout, 0)) for readout, samples in group]
            turns = np.array([0, *(_turn(parts[0], part, LEAST_LINE_TURN) for part in parts[1:])])
            if not turns.any() or not _has_echo(parts):
                yield from parts
                continue
            self.largest = max(self.largest, np.abs(turns).max())
            mean = np.angle(np.exp(1j * turns).sum())  # no one of them is known to be right
            yield from map(_turned, parts, turns - mean)

    def notes(self) -> list[str]:
        """What was done to the readouts loaded so far."""
        return [
            (
                f"The phase of its averages drifted by up to {np.degrees(self.largest):.0f}°, and was "
                "aligned "
                f"before they were added ({option('correct', False)} leaves it)."
            )
        ] * bool(self.largest)

    def _fit(self, lines: list[Readout]) -> None:
        """Find the turn of each average of one image. A line that comes again unlabelled is one too."""
        averages: dict[tuple[int, int], list[Readout]] = {}
        seen: Counter[object] = Counter()
        for readout in lines:
            seen[key := (readout.average, readout.line, readout.partition)] += 1
            averages.setdefault((readout.average, seen[key]), []).append(readout)
        if len(averages) < 2:
            return
        paths = {(r.line, r.partition): _path(r) for r in reversed(lines)}
        centre = self.scan.encodings[lines[0].encoding].middle()
        central = set(sorted(paths, key=lambda p: abs(p[0] - centre[0]) + abs(p[1] - centre[1]))[:CENTRAL])
        total: Lines = {}
        for _, readouts in sorted(averages.items()):
            near = [r for r in readouts if (p := (r.line, r.partition)) in central and _path(r) == paths[p]]
            own = self._lines(near, lines[0].length)
            known = total if own.keys() & total.keys() else self._between(total, lines[0])
            turn = 0.0
            if common := sorted(own.keys() & known.keys()):
                fixed, moving = (np.array([part[place] for place in common]) for part in (known, own))
                turn = _turn(fixed, moving, LEAST_TURN)
            if turn:
                self.turns |= dict.fromkeys(readouts, turn)
                self.largest = max(self.largest, abs(turn))
            total |= {place: total.get(place, 0) + _turned(samples, turn) for place, samples in own.items()}

    def _lines(self, readouts: Sequence[Readout], length: int) -> Lines:
        pairs = zip(readouts, self.scan.load(readouts), strict=True)
        return {(r.line, r.partition): centred(r, samples, length)[0] for r, samples in pairs}

    def _between(self, known: Lines, image: Readout) -> Lines:
        """The lines between two known ones, as GRAPPA predicts them with weights from the reference scan."""

        def sources(lines: Lines) -> Lines:
            beside = {(y + 1, z): (lines[y, z], lines[y + 2, z]) for y, z in lines if (y + 2, z) in lines}
            return {
                place: np.vstack([np.roll(line, step, 1) for line in pair for step in (-1, 0, 1)])
                for place, pair in beside.items()
            }

        if not (wanted := sources(known)):
            return {}
        own = [r for r in self.reference if r.slice == image.slice]
        reference = self._lines([r for r in own if r.volume == own[0].volume], image.length)
        if not (taught := sources(reference)) or not taught.keys() <= reference.keys():
            return {}
        a, b = (np.hstack([part[place] for place in taught]).astype(complex) for part in (taught, reference))
        weights = b @ a.conj().T @ np.linalg.pinv(a @ a.conj().T, 1e-6, hermitian=True)
        return {place: weights @ values for place, values in wanted.items()}


def _path(readout: Readout) -> tuple[object, ...]:
    """Equal for readouts whose samples lie at the same points of the same image."""
    points = None if readout.trajectory is None else readout.trajectory.tobytes()
    return readout.place(), readout.length, readout.echo, readout.is_reversed, readout.discard, points


def _has_echo(parts: list[np.ndarray]) -> bool:
    """Whether a line's energy gathers in a few samples, as that of noise or of an offset does not."""
    energy = (np.abs(parts).astype(float) ** 2).sum(axis=(0, 1))
    return bool(energy.mean() > ECHO * np.median(energy))


def _turn(fixed: np.ndarray, moving: np.ndarray, least: float) -> float:
    """The angle that brings `moving` to `fixed`, or 0 if it is under `least` or may be that of noise."""
    sizes = (np.abs(fixed) + np.abs(moving)).reshape(-1, fixed.shape[-1]).sum(axis=0)
    strong = np.argsort(-sizes)[: max(len(sizes) // 4, FEWEST)]  # the other samples add mostly noise
    fixed, moving = fixed[..., strong].astype(complex), moving[..., strong].astype(complex)
    product = np.vdot(moving, fixed)
    angle, shared = float(np.angle(product)), abs(product) ** 2
    unshared = np.vdot(fixed, fixed).real * np.vdot(moving, moving).real - shared
    coils = fixed.shape[-2]  # their noise may be one and the same, so they count once
    is_sure = min(abs(angle), 1) ** 2 * 2 * shared * fixed.size / coils > SURE**2 * unshared
    return angle if is_sure and abs(angle) > least else 0


def _turned(samples: np.ndarray, angle: float) -> np.ndarray:
    return samples * np.complex64(np.exp(1j * angle)) if angle else samples
