"""Which DICOM frames make up one volume, in which order, and where that volume lies."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from loa_tf.files.images.dicom.frames import Frame
from loa_tf.physics.geometry import LPS_TO_RAS, Geometry

Notes = tuple[str, ...]

ALIKE = np.cos(np.radians(30))  # slices tilted further against each other belong to different stacks
STRAY = 0.1  # of the step between slices, by which one may lie off the even grid


def stacks_of(frames: list[Frame]) -> list[tuple[list[Frame], Notes]]:
    """The volumes, by series, orientation, contrast and repetition, each with notes on what was left out."""
    copies = {
        (f.series, f.instance, f.index, f.corner, f.contrast, _place(f)): f for f in frames if _place(f)
    }
    frames = [*copies.values(), *(f for f in frames if not _place(f))]
    frames.sort(key=lambda frame: (frame.instance[0], frame.path, frame.index))
    volumes = []
    for series in _grouped(frames, lambda frame: frame.series):
        stacks = _by_view(series)
        kept = [stack for stack in stacks if len(stack) > 1 and not stack[0].is_localiser] or stacks
        kept = [stack for stack in kept if not stack[0].is_localiser] or kept
        left = sorted({frame.path.name for stack in stacks if stack not in kept for frame in stack})
        notes = (f"Left out {', '.join(left)}: a localiser, or of another view or size.",) * bool(left)
        volumes += [(volume, notes) for stack in kept for volume in _repetitions(stack)]
    if all(frame.is_ours for frame in frames):  # we number the files in the order of the volumes
        volumes.sort(key=lambda volume: volume[0][0].instance[0])
    return volumes


def arrange(frames: list[Frame]) -> tuple[list[Frame], Geometry, Notes]:
    """The frames sorted along their normal, their geometry, and a note if no affine can describe them."""
    first = frames[0]
    if first.spacing is None:
        return frames, Geometry(), ()
    if first.directions is None or any(frame.position is None for frame in frames):
        return frames, Geometry.of_sizes([*first.spacing, first.thickness]), ()
    frames = sorted(frames, key=lambda frame: float(first.normal @ np.asarray(frame.position)))
    positions = np.array([frame.position for frame in frames])
    span = positions[-1] - positions[0]
    step = span / (len(frames) - 1) if span @ first.normal > 0 else first.normal * first.thickness
    affine = np.eye(4)
    affine[:3] = np.column_stack([*(first.directions * np.c_[list(first.spacing)]), step, positions[0]])
    stray = np.linalg.norm(positions - positions[0] - np.outer(range(len(frames)), step), axis=1).max()
    is_even = stray <= STRAY * np.linalg.norm(step) and all(f.normal @ first.normal > 0.999 for f in frames)
    note = (
        "Its slices are not parallel and evenly spaced, so their geometry is not exact; some may be missing."
    )
    return frames, Geometry(LPS_TO_RAS @ affine), () if is_even or len(frames) == 1 else (note,)


def _by_view(frames: list[Frame]) -> list[list[Frame]]:
    """Frames of one size and about one orientation together, and localisers apart."""

    def alike(a: Frame, b: Frame) -> bool:
        if (a.shape, a.colours, a.is_localiser) != (b.shape, b.colours, b.is_localiser):
            return False
        if a.directions is None or b.directions is None or not a.directions.any():
            return (a.directions is None) == (b.directions is None)
        return bool((a.directions * b.directions).sum(axis=1).min() > ALIKE)

    stacks: list[list[Frame]] = []
    for frame in frames:
        if (stack := next((stack for stack in stacks if alike(stack[0], frame)), None)) is None:
            stacks.append(stack := [])
        stack.append(frame)
    return stacks


def _repetitions(frames: list[Frame]) -> list[list[Frame]]:
    """Part frames that share their places: by contrast, and then by the order in which they were taken."""
    places = [_place(frame) for frame in frames]
    if not all(places):
        return _grouped(frames, lambda frame: frame.contrast)
    unplaced = len(set(places)) == 1 and len({(frame.contrast, frame.moment) for frame in frames}) == 1
    if len(set(places)) == len(places) or unplaced:
        return [frames]
    volumes: list[list[Frame]] = []
    for same in _grouped(frames, lambda frame: frame.contrast):
        visits: Counter[Hashable] = Counter()
        rounds = defaultdict(list)
        for frame in sorted(same, key=lambda frame: frame.moment):
            visits[_place(frame)] += 1
            rounds[visits[_place(frame)]].append(frame)
        volumes += rounds.values()
    return volumes


def _place(frame: Frame) -> tuple[float, ...]:
    return () if frame.position is None else tuple(frame.position.round(2))


def _grouped(frames: list[Frame], key: Callable[[Frame], Any]) -> list[list[Frame]]:
    groups = defaultdict(list)
    for frame in frames:
        groups[key(frame)].append(frame)
    return [groups[name] for name in sorted(groups)]
