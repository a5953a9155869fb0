"""Lines that were measured more than once. This is the one place that decides what the repeats are.

- They show one image, perhaps with a drifting phase: they are turned to the first, and averaged.
- They show one image under different phase maps, as motion leaves diffusion shots: each is solved alone.
- They show different images, as phase cycles and half pulses do: the file's averages are added as they are.
  Repeats that the file does not call averages are then refused.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, islice

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.raw.grid import centred
from loa_tf.files.raw.readouts import RawScan, Readout

CENTRAL = 32  # lines about zero frequency, by which repeats are compared
JUDGED = 8  # images of a scan, and repeats of each, that tell what its repeats are
SAME, ALIKE = 0.015, 0.2  # shares of two repeats' energy that is not common: negligible, and as motion gives
IN_SIZE = 0.5  # shots differ in size by less than this share of what they differ in phase
COMPLETE = 0.7  # of the first shot's lines: the others have as many
FEWEST = 8  # samples of a line that are compared, and lines that make an image
SURE = 4  # standard errors that a turn must exceed, so that noise is not aligned
ECHO = 3  # times the median energy of its samples: the mean of a line that has a phase of its own
LEAST_TURN, LEAST_LINE_TURN = np.radians([3, 10])  # of a whole average and of one line; less costs nothing

Place = tuple[int, int]  # line and partition
Lines = dict[Place, np.ndarray]  # samples (coils, length)
Image = dict[tuple[int, int], list[Readout]]  # by the average's counter, and by how often the line had come


class Repeats:
    """Loads a scan's `lines` so that those of one place can be added, or else numbers their `shot`.

    A `reference` scan relates averages that have no line in common. Off the grid a path may come again as
    time passes, so there only the counter makes a repeat.
    """

    def __init__(self, scan: RawScan, lines: Sequence[Readout], reference: Sequence[Readout] = ()) -> None:
        self.scan, self.reference = scan, reference
        self.places: dict[Readout, Place] = {}
        images: dict[object, Image] = defaultdict(lambda: defaultdict(list))
        seen, paths = Counter[object](), dict[object, int]()
        for r in lines:
            key = r.image(), r.average, r.partition, (path := _path(r))
            count, seen[key] = seen[key], seen[key] + 1
            if r.trajectory is not None:
                self.places[r], count = (paths.setdefault((path, count), len(paths)), r.partition), 0
            images[r.image()][r.average, count].append(r)
        self.images = {key: dict(sorted(image.items())) for key, image in images.items() if len(image) > 1}
        self.turns: dict[Readout, float] = {}
        self.largest, self.aligns, self.aligns_lines, self.note = 0.0, False, False, ""

    def place(self, readout: Readout) -> Place:
        """Equal for the repeats of a line, within one image."""
        return self.places.get(readout, (readout.line, readout.partition))

    def judge(self) -> None:
        """Decide for the whole scan, by the two repeats that differ most. Until then they are just added."""
        images = list(self.images.values())
        images = images[:: -(-len(images) // JUDGED) or 1]
        found = [difference for image in images for difference in self._differences(image)]
        apart, is_phase, is_labelled = max(found, default=(0, False, False))
        are_whole = all(
            min(map(len, image.values())) >= max(COMPLETE * max(map(len, image.values())), FEWEST)
            for image in images
        )
        is_stated = self.scan.is_diffusion and is_labelled and (is_phase or apart > SAME)
        if are_whole and (is_stated or (is_phase and not self.places)):
            for image in self.images.values():
                for number, readouts in enumerate(image.values()):
                    for readout in readouts:
                        readout.shot = number
            self.note = "Its averages differ in phase from place to place, so each is reconstructed alone."
        elif apart < ALIKE:
            self.aligns, self.aligns_lines = True, apart < 2 * SAME
        elif is_labelled:
            self.note = "Its averages show different images, as phase cycles do, and were added as they are."
        else:
            raise InputError(
                f"its lines come more than once with equal counters, and differ by {apart:.0%}, "
                "so they are no averages. The sequence must label its echoes, frames or sets; "
                f"{option('correct', False)} adds them as they are"
            )

    def load(self, readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
        """As `RawScan.load`. Readouts of one line that follow each other are also aligned line by line."""
        if not self.aligns:
            yield from self.scan.load(readouts)
            return
        for image in {readout.image() for readout in readouts} & self.images.keys():
            self._fit(self.images.pop(image))
        pairs = zip(readouts, self.scan.load(readouts), strict=True)
        for _, group in groupby(pairs, lambda p: (p[0].image(), self.place(p[0]), _path(p[0]), _span(p[0]))):
            parts = [_turned(samples, self.turns.get(readout, 0)) for readout, samples in group]
            others = parts[1:] if self.aligns_lines else []
            turns = np.array([0, *(_turn(parts[0], part, LEAST_LINE_TURN) for part in others)])
            if not turns.any() or not _has_echo(parts):
                yield from parts
                continue
            self.largest = max(self.largest, np.abs(turns).max())
            mean = np.angle(np.exp(1j * turns).sum())  # no one of them is known to be right
            yield from map(_turned, parts, turns - mean)

    def notes(self) -> list[str]:
        """What was done to the readouts loaded so far."""
        drift = (
            f"The phase of its averages drifted by up to {np.degrees(self.largest):.0f}°, and was aligned "
            f"before they were added ({option('correct', False)} leaves it)."
        )
        return list(filter(None, [drift if self.largest else self.note]))

    def _differences(self, image: Image) -> Iterator[tuple[float, bool, bool]]:
        """`_difference` of each repeat from the first, and whether the file calls them averages."""
        repeats = islice(zip(image, self._centres(image), strict=True), JUDGED)
        (average, _), first = next(repeats)
        for (other, _), own in repeats:
            if len(common := sorted(own.keys() & first.keys())) >= FEWEST:
                a, b = (np.array([part[place] for place in common], complex) for part in (first, own))
                yield *_difference(a, b, np.array(common)), other != average

    def _fit(self, image: Image) -> None:
        """Find the turn of each repeat of one image."""
        total: Lines = {}
        for readouts, own in zip(image.values(), self._centres(image), strict=True):
            known = total if own.keys() & total.keys() else self._between(total, readouts[0])
            turn = 0.0
            if common := sorted(own.keys() & known.keys()):
                fixed, moving = (np.array([part[place] for place in common]) for part in (known, own))
                turn = _turn(fixed, moving, LEAST_TURN)
            if turn:
                self.turns |= dict.fromkeys(readouts, turn)
                self.largest = max(self.largest, abs(turn))
            total |= {place: total.get(place, 0) + _turned(samples, turn) for place, samples in own.items()}

    def _centres(self, image: Image) -> Iterator[Lines]:
        """Each repeat's lines near zero frequency, which hold the signal."""
        lines = [readout for readouts in image.values() for readout in readouts]
        y, z = self.scan.encodings[lines[0].encoding].middle()
        places = sorted(set(map(self.place, lines)), key=lambda p: (abs(p[0] - y) + abs(p[1] - z), p))
        for readouts in image.values():
            yield self._lines([r for r in readouts if self.place(r) in places[:CENTRAL]], lines[0].length)

    def _lines(self, readouts: Sequence[Readout], length: int) -> Lines:
        pairs = zip(readouts, self.scan.load(readouts), strict=True)
        return {self.place(r): centred(r, samples, length)[0] for r, samples in pairs}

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


def _path(readout: Readout) -> tuple[float, ...]:
    """Tells a readout's line, spoke or arm from others."""
    if readout.trajectory is None:
        return (readout.line,)
    points = readout.trajectory[[0, readout.length // 2, -1], :3]
    return readout.line, *(points / (np.abs(points).max() or 1)).round(3).ravel().tolist()


def _span(readout: Readout) -> tuple[object, ...]:
    """Equal for readouts whose samples lie at the same points of their line."""
    return readout.length, readout.echo, readout.is_reversed, readout.discard


def _difference(a: np.ndarray, b: np.ndarray, places: np.ndarray) -> tuple[float, bool]:
    """The share of the energy of lines (N, coils, length) that differs however each is turned, less noise.

    Also whether their images differ in phase, more than in size. A change of sign does not count: it marks
    what is meant to cancel.
    """
    energy = np.vdot(a, a).real + np.vdot(b, b).real
    if not 0 < energy < np.inf:
        return 0, False
    left = np.abs(a - b * np.exp(1j * np.angle((a * b.conj()).sum(axis=(1, 2), keepdims=True)))) ** 2
    left = left.swapaxes(0, 1)[:, a.any(axis=1) | b.any(axis=1)]
    noise = 1.15 * np.median(left, axis=1).sum() * left.shape[1] / np.log(2)  # rather too much
    places = places - places.min(axis=0)
    places = places // np.maximum(np.gcd.reduce(places), 1) % (2 * CENTRAL)
    grids = np.zeros((2, *places.max(axis=0) + 1, *a.shape[1:]), complex)
    grids[:, *places.T] = a, b
    images = np.fft.ifftn(grids, axes=(1, 2, 4), norm="ortho")
    sizes, product = np.linalg.norm(images, axis=3), (images[0].conj() * images[1]).sum(axis=2)
    axis = np.exp(-0.5j * np.angle((np.abs(product) * np.exp(2j * np.angle(product))).sum()))
    in_phase = 2 * (np.abs(product) - np.abs((product * axis).real)).sum()
    in_phase -= noise / (2 * a.shape[1] ** 0.5)
    in_size = np.square(sizes[0] - sizes[1]).sum() - noise / (2 * a.shape[1])
    signal = max(energy - noise, energy / 2)
    return (left.sum() - noise) / signal, in_phase > max(in_size / IN_SIZE, SAME * signal)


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
