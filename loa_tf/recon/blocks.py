"""What is solved at once: a slice, a slab of a 3-D scan, or a window of a series."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.physics.scan import Scan

FEWEST_SLICES = 8
SLAB, SLAB_MARGIN = 16, 3  # the most slices that a block gives, and those on each side where the prior wraps
SHORTEST, LONGEST, WINDOW_MARGIN = 12, 56, 2  # the same for frames
SAMPLES = 12_000_000  # that a window may hold, if it is longer than the shortest


class Block(NamedTuple):
    """It solves these frames of these slices, and gives its `own` of them. The others are its margins."""

    frames: tuple[int, ...]
    slices: tuple[int, ...]
    own_frames: tuple[int, ...]
    own_slices: tuple[int, ...]


def split(frames: Sequence[Scan], series: Sequence[Sequence[int]], three_d: bool) -> list[Block]:
    """The blocks of `frames`. Each of `series` lists frames that are solved together."""
    count, shape = len(frames[0].kspace), (frames[0].kspace.shape[1], *frames[0].image_shape)
    if three_d and count < FEWEST_SLICES:
        raise InputError(
            f"{option('three_d', True)} needs at least {FEWEST_SLICES} adjacent slices, and this scan "
            f"has {count}"
        )
    slabs = overlapping(range(count), SLAB, SLAB_MARGIN) if three_d else overlapping(range(count), 1, 0)
    most = int(np.clip(SAMPLES // np.prod(shape), SHORTEST, LONGEST))
    windows = [window for each in series for window in overlapping(each, most, WINDOW_MARGIN)]
    return [Block(window, slab, own, own_slices) for slab, own_slices in slabs for window, own in windows]


def overlapping(
    items: Sequence[int], most: int, margin: int
) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Even runs of at most so many items, each with its margins and without them."""
    ends = np.linspace(0, len(items), -(-len(items) // most) + 1).round().astype(int).tolist()
    return [(tuple(items[max(a - margin, 0) : b + margin]), tuple(items[a:b])) for a, b in pairwise(ends)]
