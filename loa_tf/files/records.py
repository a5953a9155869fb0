"""What is read from a file, and what is written to one."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from loa_tf.physics.geometry import TIMES, Geometry, Timing, known_times

Kind = Literal["kspace", "image", "reference", "mask", "maps", "trajectory", "times"]  # a reference is either
BART_AXES = {5: "echo", 10: "repetition"}


@dataclass(frozen=True, eq=False)
class Image:
    """Slices (S, H, W), as float32 or complex64."""

    data: np.ndarray
    geometry: Geometry = Geometry()

    def cropped(self) -> "Image":
        """Cut to the field of view that the header names, if it names one."""
        shape = np.array(self.data.shape[1:])
        size = np.minimum(self.geometry.field or shape, shape)
        top, left = shape // 2 - size // 2
        affine = self.geometry.affine
        if affine is not None:
            affine = np.column_stack([affine[:, :3], affine @ (top, left, 0, 1)])
        data = self.data[:, top : top + size[0], left : left + size[1]]
        return Image(data, replace(self.geometry, affine=affine))


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted from a file that may hold several things."""

    kind: Kind
    variable: str | None = None
    volume: int | None = None
    may_guess: bool = True  # whether the samples may overrule a header that they contradict
    trajectory: np.ndarray | None = None  # as another file stores it; it takes the place of the file's own
    shape: tuple[int, ...] | None = None  # of the image, off the grid
    sequence: Path | None = None  # the Pulseq file that the scanner played
    correct: bool = True  # whether faults of the measurement may be mended


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in its file's own axis order: what a format's module reads and writes."""

    array: np.ndarray
    geometry: Geometry = Geometry()  # with `axes` empty unless the file states them
    name: str = ""
    mask: np.ndarray | None = None
    noise_scan: np.ndarray | None = None
    calibration: np.ndarray | None = None
    notes: tuple[str, ...] = ()  # what the reader assumed or left out
    volumes: int = 1  # echoes, frames or repetitions in the file, if `array` is only the requested one
    read_volume: Callable[[int], "Stored"] | None = None  # gives another without parsing the file again
    trajectory: np.ndarray | None = None  # in any order and units
    shape: tuple[int, ...] | None = None  # of the image, off the grid: (H, W), or (H, W, partitions)
    times: np.ndarray | None = None  # as `Scan.times`
    is_centred: bool = False  # the file states where k-space and its image have their centres
    echo: np.ndarray | None = None  # as `Scan.echo`
    timings: tuple[Timing, ...] = ()  # of each volume, if `array` holds several; else see `geometry.timing`

    def geometry_of(self, volume: int | None, axes: str) -> Geometry:
        """Of one volume, once the array's `axes` are known."""
        geometry = self.geometry.with_axes(axes)
        lengths = {n: self.array.shape[n] for n, axis in enumerate(axes) if axis == "v"}
        count = math.prod(lengths.values())
        index, timing = (volume or 0) % count, geometry.timing
        if len(self.timings) in (1, count):
            timing = self.timings[index % len(self.timings)]
        elif self.timings and self.name and not index:
            names = " and ".join(TIMES[name] for name in known_times(self.timings))
            warnings.warn(
                f"{names} has {len(self.timings)} values for {count} volumes, and is left out.", stacklevel=2
            )
        if len(lengths) > 1 and not timing.varies:
            known = BART_AXES if geometry.format == "cfl" else {}
            position = tuple(map(int, np.unravel_index(index, list(lengths.values()))))
            timing = replace(
                timing, varies=tuple(known.get(n, f"axis {n}") for n in lengths), position=position
            )
        return replace(geometry, timing=timing)
