"""Echo-planar ghosts. A late gradient gives forward and reversed lines a phase difference that is linear
along the readout. It is fitted to the navigators, or to the image where there are none, and removed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from loa_tf._support.errors import option
from loa_tf.files.raw.grid import Load, centred, to_image, to_kspace
from loa_tf.files.raw.readouts import RawScan, Readout, Role

LONGEST_DELAY = 5  # samples between the echoes of the two directions
ANGLES = 48  # at which an image's spread is measured
CLEAR_GAIN = 0.005  # the share by which a fit must lessen that spread
DISTORTION = "Distortion by the main field remains, unless a field map is given."

Fit = tuple[float, float]  # the phase's rise over the field, and its value at the centre, in radians


def runs_both_ways(readouts: Sequence[Readout]) -> bool:
    """Whether those of the first one's image do."""
    return len({r.is_reversed for r in readouts if r.image() == readouts[0].image()}) == 2


def has_navigators(scan: RawScan) -> bool:
    return len({readout.is_reversed for readout in scan.having(Role.NAVIGATOR)}) == 2


def by_navigators(scan: RawScan) -> RawScan:
    """Each image is corrected by its own navigators, or else by those of its slice, or else by all."""
    groups: dict[tuple[object, ...], list[Readout]] = defaultdict(list)
    for readout in scan.having(Role.NAVIGATOR):
        for key in (readout.image(), (readout.slice,), ()):
            groups[key].append(readout)
    usable = {key for key, group in groups.items() if len({r.is_reversed for r in group}) == 2}
    fit = cache(lambda key: _phase_difference(groups[key], scan.load))
    note = f"Echo-planar ghosts were corrected by the navigators. {DISTORTION}"
    return _corrected(scan, lambda r: fit(next(k for k in (r.image(), (r.slice,), ()) if k in usable)), note)


def by_image(scan: RawScan) -> RawScan:
    """Each slice is corrected so that the image of its first volume is least spread out."""
    images: dict[int, list[Readout]] = defaultdict(list)
    for readout in scan.having(Role.IMAGE):
        if not images[readout.slice] or images[readout.slice][0].volume == readout.volume:
            images[readout.slice].append(readout)
    fits = {number: fit for number, lines in images.items() if (fit := _sharpest(lines, scan.load))}
    if not fits:
        return scan
    delay = np.median([abs(rise) for rise, _ in fits.values()]) / (2 * np.pi)
    note = (
        "Its lines run both ways, with no navigators. Their ghosts were fitted to the image, as a shift of "
        f"{delay:.2f} samples between the two, and removed ({option('correct', False)} leaves them). "
        f"{DISTORTION}"
    )
    return _corrected(scan, lambda readout: fits.get(readout.slice, (0, 0)), note)


def _corrected(scan: RawScan, fit: Callable[[Readout], Fit], note: str) -> RawScan:
    def load(readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
        for readout, samples in zip(readouts, scan.load(readouts), strict=True):
            if readout.is_reversed:
                rise, offset = fit(readout)
                turn = np.exp(1j * (rise * _across(readout.length) + offset))
                samples = to_kspace(to_image(samples[:, ::-1]) * turn)[:, ::-1]
            yield samples

    return replace(scan, load=load, notes=(*scan.notes, note))


def _phase_difference(navigators: Sequence[Readout], load: Load) -> Fit:
    """Of forward less reversed readouts, by their autocorrelation (Ahn and Cho, 1987)."""
    length = navigators[0].length
    sums = np.zeros((2, navigators[0].coils, length), complex)
    for readout, samples in zip(navigators, load(navigators), strict=True):
        sums[int(readout.is_reversed)] += to_image(centred(readout, samples, length)[0])
    product = (sums[0] * sums[1].conj()).sum(axis=0)
    rise = np.angle(np.vdot(product[:-1], product[1:])) * length
    return float(rise), float(np.angle(product @ np.exp(-1j * rise * _across(length))))


def _sharpest(lines: Sequence[Readout], load: Load) -> Fit | None:
    """The fit that gives the least sum of magnitudes, if that is clearly less than none gives.

    Every fit keeps the image's energy, and a ghost spreads it over more pixels. The sum along each row is a
    Fourier series in that row's phase, so all fits are tried at once.
    """
    partitions = sorted(readout.partition for readout in lines)
    lines = list({r.line: r for r in lines if r.partition == partitions[len(partitions) // 2]}.values())
    numbers, length = np.array([readout.line for readout in lines]), lines[0].length
    profiles = to_image(np.array([centred(r, s, length)[0] for r, s in zip(lines, load(lines), strict=True)]))
    if not (peak := np.abs(profiles).max()) or not np.isfinite(peak):
        return None
    step = np.gcd.reduce(numbers - numbers.min()) or 1
    places = (numbers - numbers.min()) // step
    if places.max() > 8 * len(lines):
        return None
    halves = np.zeros((2, places.max() + 1, *profiles.shape[1:]), np.complex64)
    halves[[int(readout.is_reversed) for readout in lines], places] = profiles / peak
    forward, backward = np.fft.ifft(halves, axis=1)
    energy = (abs(forward) ** 2 + abs(backward) ** 2).sum(axis=1)
    cross = 2 * (forward.conj() * backward).sum(axis=1)
    turns = np.exp(2j * np.pi * np.arange(ANGLES) / ANGLES).astype(np.complex64)
    spread = np.array([np.sqrt(abs(energy + (turn * cross).real)).sum(axis=0) for turn in turns])

    orders = np.arange(1, ANGLES // 2)
    series = 2 * np.fft.rfft(spread, axis=0)[orders] / ANGLES
    rises = 2 * np.pi * np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 100 * LONGEST_DELAY + 1)
    offsets = np.radians(np.arange(-90, 91))  # half a turn more only moves the image by half its field
    waves = np.exp(1j * np.outer(rises, _across(length)))
    sums = np.array([waves**order @ terms for order, terms in zip(orders, series, strict=True)])
    costs = (sums.T @ np.exp(1j * np.outer(orders, offsets))).real
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    gain = series.sum().real - costs[row, column]
    return (float(rises[row]), float(offsets[column])) if gain > CLEAR_GAIN * spread[0].sum() else None


def _across(length: int) -> np.ndarray:
    """Places along the readout, as shares of the field from its centre."""
    return (np.arange(length) - length // 2) / length
