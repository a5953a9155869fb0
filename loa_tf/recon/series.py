"""Which frames share their coil maps, and which of those are solved together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, islice

import numpy as np

from loa_tf._support.errors import option
from loa_tf.models.base import Model
from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.scan import Scan
from loa_tf.recon.calibrate import calibrates_itself, spread_over, strongest_slice
from loa_tf.settings.options import Options

REPEATS = {"repetition", "average"}  # axes along which users take the noise to be independent
SAMPLES = 32_000_000  # that are held at once, of frames that need no others
MOST_UNFOLDED = 4  # the acceleration that twice as many coils, or more, undo alone
PAIRS = 4  # of adjacent frames, by which a series is judged
STILL = 0.02  # the share of their signal by which repetitions may differ, beyond their noise
SIDE, BLUR = 64, 12.0  # of the images whose edges are compared
TILE = 4  # the side of the squares in which signs must agree
ALIKE = 0.5  # the least `likeness` of frames that show the same


def sharing_coils(frames: Iterable[Scan], model: Model, options: Options) -> Iterator[list[Scan]]:
    """Runs of frames in one place. Where each can do without the others, only a few are in memory."""
    for _, place in groupby(frames, _place):
        first = list(islice(place, 2))
        is_apart = options.separately or _why_not_joint(model, options) or _repeats(first) >= {*_axes(first)}
        most = max(1, SAMPLES // first[0].kspace.size) if is_apart and calibrates_itself(first[0]) else None
        run = chain(first, place)  # noqa: B031
        del first
        while held := list(islice(run, most)):
            yield _of_one_length(held)


def joined(frames: Sequence[Scan], model: Model, options: Options) -> tuple[list[list[int]], str]:
    """The numbers of the frames that are solved together, in their order, and a note on that."""
    alone = [[n] for n in range(len(frames))]
    if len(frames) == 1 or options.separately or options.method != "learned":
        return alone, ""
    apart, series = _repeats(frames), defaultdict(list)
    for n, frame in enumerate(frames):
        series[tuple(place for axis, place in _axes([frame]).items() if axis in apart)].append(n)
    first = [frames[n] for n in next(iter(series.values()))]
    if reason := _why_not_joint(model, options) or _why_not_these(first):
        return alone, f"Solved each frame alone, as {reason}."
    each = f", for each {' and '.join(sorted(apart))}" * bool(apart)
    return list(series.values()), f"Solved the {len(first)} frames together{each}."


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two images' slopes, from 0 to 1. A contrast may change its sign between tiles."""
    a, b = (np.stack([np.roll(x, 1, axis) - x for axis in (0, 1)]).astype(float) for x in (first, second))
    tiles = (a * b).sum(0).reshape(-1, TILE, a.shape[2] // TILE, TILE).sum((1, 3))
    sizes = np.linalg.norm(a) * np.linalg.norm(b)
    return float(np.abs(tiles).sum() / sizes) if sizes else 1.0


def _why_not_joint(model: Model, options: Options) -> str:
    if options.method != "learned" or not model.recipe.pilot:
        return "this model takes single slices"
    if options.three_d:
        return f"{option('three_d', True)} joins slices in their place"
    return f"{option('adapt')} fits single frames" * options.adapt


def _why_not_these(frames: Sequence[Scan]) -> str:
    index = strongest_slice(frames[0])
    if len(frames) == 1 or (
        frames[0].trajectory is None and not _need_each_other(frames) and _are_still(frames, index)
    ):
        return "they are repetitions that can do without each other, and so keep independent noise"
    if not calibrates_itself(replace(frames[0], calibration=None)):
        return ""  # they need each other, whatever they show
    pairs = (
        [Centre.of(frame.sampling(index), frame.kspace[index]) for frame in frames[n : n + 2]]
        for n in _some(frames)
    )
    unit = float(np.abs(frames[0].kspace[index]).max()) or 1.0
    images = ([root_sum_of_squares(each.images(SIDE, BLUR) / unit) for each in pair] for pair in pairs)
    return "they show different things" * (max(likeness(*pair) for pair in images) < ALIKE)


def _are_still(frames: Sequence[Scan], index: int) -> bool:
    """Whether each frame differs from an earlier one by little more than noise, where both were measured."""
    seen = np.zeros(frames[0].kspace.shape[1:], complex)  # the first measurement of each sample
    verdicts = []
    for frame in frames:
        present, radius = frame.sampling(index).radii(samples := frame.kspace[index])
        if (again := present & seen.any(axis=0)).any():
            powers = np.square(np.abs(samples[:, again] - seen[:, again])).sum(0)
            radius = radius[again[present]]
            beyond = powers.sum() - 1.2 * powers[radius >= np.median(radius)].mean() * len(powers)
            verdicts.append(beyond < STILL**2 * np.square(np.abs(seen[:, again])).sum())
        seen = np.where(present & ~again, samples, seen)
    return bool(verdicts) and all(verdicts)


def _need_each_other(frames: Sequence[Scan]) -> bool:
    """Whether the frames fill each other's gaps, and those are more than the coils can fill."""
    if _sampled_alike(frames):
        return False
    mask, coils = frames[0].sampling(0).mask, frames[0].kspace.shape[1]
    gaps = (np.diff(np.flatnonzero(mask.any(axis))).max(initial=1) for axis in (0, 1))
    return max(0.9 * mask.size / max(mask.sum(), 1), *gaps) > min(coils / 2, MOST_UNFOLDED)


def _some(frames: Sequence[Scan]) -> list[int]:
    return spread_over(range(len(frames) - 1), PAIRS)


def _axes(frames: Sequence[Scan]) -> dict[str, int]:
    """The first frame's place along each axis of its series. An array's frames have one axis with no name."""
    timing = frames[0].geometry.timing
    axes = {axis: n for axis, n in zip(timing.varies, timing.position, strict=False) if axis != "slab"}
    return axes or {"": 0}


def _repeats(frames: Sequence[Scan]) -> set[str]:
    """The axes of `REPEATS` along which the frames can do without each other."""
    repeats = defaultdict(list)
    for frame in frames:
        repeats[tuple(place for axis, place in _axes([frame]).items() if axis not in REPEATS)].append(frame)
    return set() if any(map(_need_each_other, repeats.values())) else REPEATS & set(_axes(frames))


def _sampled_alike(frames: Sequence[Scan]) -> bool:
    first = frames[0]
    pairs = (
        pair for each in frames[1:] for pair in ((each.mask, first.mask), (each.trajectory, first.trajectory))
    )
    return all(np.array_equal(np.asarray(one), np.asarray(other)) for one, other in pairs)


def _place(scan: Scan) -> object:
    """Slabs are no series: they lie in different places, and share no maps."""
    if "slab" not in scan.geometry.timing.varies:
        return None
    return scan.geometry.affine.tobytes() if scan.geometry.is_placed else object()  # type: ignore[union-attr]


def _of_one_length(frames: list[Scan]) -> list[Scan]:
    """Frames off the grid may differ in their readouts. Zeros make that up, as they count as not measured."""
    most = np.max([frame.kspace.shape[2:] for frame in frames], axis=0)

    def padded(frame: Scan) -> Scan:
        extra = [(0, n) for n in most - frame.kspace.shape[2:]]
        if frame.trajectory is None or not np.any(extra):
            return frame
        points = np.pad(frame.trajectory, [*[(0, 0)] * (frame.trajectory.ndim - 3), *extra, (0, 0)], "edge")
        if frame.times is not None:
            times = np.broadcast_to(frame.times, frame.kspace[:, 0].shape)
            frame = replace(frame, times=np.pad(times, [(0, 0), *extra]))
        return replace(frame, kspace=np.pad(frame.kspace, [(0, 0), (0, 0), *extra]), trajectory=points)

    return [padded(frame) for frame in frames]
