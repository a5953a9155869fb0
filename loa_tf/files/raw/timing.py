"""When each sample of a raw scan was taken, for a field map: in seconds from the one at zero frequency."""

from collections.abc import Sequence

import numpy as np

from loa_tf.files.raw.grid import Grid
from loa_tf.files.raw.readouts import Readout

REGULAR = 0.75  # the share of an echo-planar scan's steps between lines that are alike; the rest start a shot


def sample_times(readout: Readout, path: np.ndarray) -> np.ndarray:
    """Of a readout along `path`. If its file does not say when it was, it has an echo of its own."""
    if readout.time is not None:
        return readout.time + readout.dwell * (np.arange(readout.length) - (readout.length - 1) / 2)
    radii = np.linalg.norm(path[readout.discard[0] : readout.length - readout.discard[1], :2], axis=1)
    return readout.dwell * (np.arange(readout.length) - readout.discard[0] - radii.argmin())


def line_times(lines: Sequence[Readout], grid: Grid, spacing: float) -> np.ndarray | None:
    """Of each line of an echo train, if the file tells. `spacing` is the header's, in seconds, or else 0."""
    lines = [readout for readout in lines if readout.slice == lines[0].slice and grid.holds(readout)]
    places = np.array([grid.place(readout)[0] for readout in lines])
    step, times = np.median(steps := np.diff(places)) if len(lines) > 1 else 0, np.zeros(grid.shape[1])
    if lines and all(readout.time is not None for readout in lines):
        times[places] = [readout.time for readout in lines]
    elif step and np.mean(steps == step) > REGULAR:
        times[places] = places / step * spacing
    if not lines or np.ptp(times[places]) < 1e-4:
        return None
    times[places] -= times[places[np.abs(places - len(times) // 2).argmin()]]
    return times[:, None] if grid.is_3d else times
