"""Whether the frames of a series show the same anatomy, so that solving them together can help."""

from collections.abc import Sequence

import numpy as np

from loa_tf.physics.coils.espirit import NARROWEST, calibration_width
from loa_tf.physics.phase import blurred
from loa_tf.physics.scan import Scan

PAIRS = 4  # of adjacent frames, spread over the series
SIDE = 8  # of the blocks within which an edge must keep its sign
WIDTH = 12.0  # of the window on k-space, in samples, without which noise would hide the likeness
LEAST = 0.5  # different people's heads reached 0.42, and real series had 0.67 or more


def share_edges(frames: Sequence[Scan]) -> bool:
    """For `checked_frames`. Frames that have no centre in common need each other, whatever they show."""
    if frames[0].trajectory is not None:
        return True
    index = int(np.abs(frames[0].kspace).max((1, 2, 3)).argmax())
    found = []
    for n in np.unique(np.linspace(0, len(frames) - 2, PAIRS).round().astype(int)):
        common = frames[n].mask[index] & frames[n + 1].mask[index]  # type: ignore[index]
        if calibration_width(common) < NARROWEST:
            return True
        pair = (
            np.hypot.reduce(np.abs(blurred(frame.kspace[index] * common, WIDTH)))
            for frame in frames[n : n + 2]
        )
        found.append(likeness(*pair))
    return max(found) >= LEAST


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two images' slopes, from 0 to 1. A contrast may change its sign between blocks."""
    a, b = (np.stack([np.roll(x, 2, axis) - x for axis in (0, 1)]).astype(float) for x in (first, second))
    blocks = (a * b).sum(0)
    for axis in (0, 1):
        blocks = np.add.reduceat(blocks, np.arange(0, blocks.shape[axis], SIDE), axis)
    sizes = np.linalg.norm(a) * np.linalg.norm(b)
    return float(np.abs(blocks).sum() / sizes) if sizes else 1.0
