"""Which readouts make one volume, what tells the volumes apart, and when each was taken."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, median_low

from loa_tf.files.axes import choose_volume
from loa_tf.files.raw.grid import Grid
from loa_tf.files.raw.readouts import RawScan, Readout, Role
from loa_tf.physics.geometry import TIME_AXES, Timing

FEWEST_LINES = 4  # of a volume that only a free counter marks; one that splits finer numbers the readouts
LACKING = 0.25  # of a frame's lines, or of their centre: with more missing, its image would be invented


class Series:
    """The volumes of a scan's `lines`. Each slab of a 3-D scan is one, as their planes make no one stack."""

    def __init__(self, scan: RawScan, lines: Sequence[Readout], is_3d: bool) -> None:
        volumes: dict[tuple[int, ...], list[Readout]] = {}
        for readout in lines:
            volumes.setdefault((*readout.frame(), readout.slice * is_3d), []).append(readout)
        self.keys, self.times = sorted(volumes), scan.times
        self.volumes = [volumes[key] for key in self.keys]
        self.values = [sorted(set(values)) for values in zip(*self.keys, strict=True)]
        names = [*scan.counters, "average", "slab"]
        if (axis := self._counter_of(self.times.inversion)) is not None:
            names[axis] = "inversion"
        self.axes = [axis for axis, values in enumerate(self.values) if len(values) > 1]
        self.varies = tuple(names[axis] for axis in self.axes)

    def choose(self, volume: int | None) -> tuple[list[Readout], Timing]:
        """The readouts of one volume, in the file's order, and its times."""
        number = choose_volume(len(self.keys), volume, f"volumes (by {' and '.join(self.varies)})")
        key, lines, times = self.keys[number], self.volumes[number], self.times

        def own(values: Sequence[float]) -> float | None:
            axis = self._counter_of(values)
            return values[0 if axis is None else self.values[axis].index(key[axis])] if values else None

        echo = key[0] if "echo" in self.varies or len(times.echo) > 1 else 0
        timing = next((readout.timing for readout in lines if readout.timing), None) or Timing(
            times.echo[echo] if echo < len(times.echo) else None,
            own(times.repetition),
            own(times.inversion),
            own(times.flip_angle),
        )
        has_number = "echo" in self.varies or timing.echo_time is not None
        return lines, replace(
            timing,
            echo_number=echo + 1 if has_number else None,
            frame_time=self._frame_time(number),
            varies=self.varies,
            clock=min(readout.clock for readout in lines) or None,
            position=tuple(self.values[axis].index(key[axis]) for axis in self.axes),
        )

    def _counter_of(self, values: Sequence[float]) -> int | None:
        """The counter that has a step for each of several values. Echo times claim the first."""
        counters = range(len(self.times.echo) > 1, len(self.values) - 2)
        return next((axis for axis in counters if len(self.values[axis]) == len(values) > 1), None)

    def _frame_time(self, number: int) -> float | None:
        """The mean over a slice's lines: since the trigger in a gated cine, else since the first frame."""
        own, first, last = (
            [r for r in self.volumes[n] if r.slice == self.volumes[n][0].slice] for n in (number, 0, -1)
        )
        if "phase" in self.varies and any(readout.since_trigger for readout in last):
            return round(fmean(readout.since_trigger for readout in own), 3)
        if set(TIME_AXES) & set(self.varies) and any(readout.clock for readout in last):
            return round(fmean(r.clock for r in own) - fmean(r.clock for r in first), 3)
        return None


def without_unfinished(scan: RawScan, lines: list[Readout], grid: Grid) -> tuple[list[Readout], list[str]]:
    """The lines without the last frames, if short heartbeats or a stopped scan left those unfinished."""
    notes = []
    for axis, name in enumerate(scan.counters):
        numbers = sorted({readout.volume[axis] for readout in lines}) if name in TIME_AXES else []
        if len(numbers) < 3:
            continue
        films: dict[object, dict[int, set[tuple[int, int]]]] = defaultdict(lambda: defaultdict(set))
        for r in lines:
            films[r.slice, r.volume[:axis], r.volume[axis + 1 :]][r.volume[axis]].add(grid.place(r))
        early, kept = numbers[: (len(numbers) + 1) // 2], list(numbers)
        while len(kept) > len(early) and any(
            _is_unfinished(film[kept[-1]], [film[n] for n in early], grid) for film in films.values()
        ):
            kept.pop()
        if count := len(numbers) - len(kept):
            lines = [readout for readout in lines if readout.volume[axis] <= kept[-1]]
            notes.append(f"Left out the last {count} of its {len(numbers)} {name}s, as they lack many lines.")
    return lines, notes


def _is_unfinished(frame: set[tuple[int, int]], early: list[set[tuple[int, int]]], grid: Grid) -> bool:
    """Whether it has only part of a usual frame's lines, and lacks much of them or of their centre."""
    usual = 1.1 * median_low(map(len, early))
    whole = min((other for other in early if frame <= other and len(other) <= usual), key=len, default=frame)
    sides = grid.shape[1:]
    centre = {p for p in whole if all(abs(i - n // 2) <= n / 8 for i, n in zip(p, sides, strict=True))}
    return any(len(part - frame) > LACKING * len(part) for part in (whole, centre))


def add_free_counters(readouts: Sequence[Readout], counters: Sequence[Sequence[int]]) -> None:
    """Extend each `volume` by one number, from the free counters that alone tell two image lines apart.

    A sequence may use such counters for anything, so the others are ignored.
    """
    lines = [n for n, readout in enumerate(readouts) if readout.role is Role.IMAGE]
    places = [(*readouts[n].place(), readouts[n].average, readouts[n].segment) for n in lines]
    used: list[int] = []
    if len(set(places)) < len(places):
        columns = list(zip(*(counters[n] for n in lines), strict=True))
        for index in sorted(range(len(columns)), key=lambda index: len(set(columns[index]))):
            finer = [(*place, value) for place, value in zip(places, columns[index], strict=True)]
            if len(set(finer)) > len(set(places)) and len(set(columns[index])) <= len(lines) / FEWEST_LINES:
                places, used = finer, sorted([*used, index])
    keys = [tuple(values[index] for index in used) for values in counters]
    numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
    for readout, key in zip(readouts, keys, strict=True):
        readout.volume += (numbers[key],)
