"""What every raw format comes down to: readouts with counters, and the encodings that they belong to.

Triples run over the readout, the lines and the partitions. A zero stands for what a header leaves out.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as attribute
from enum import Enum, auto
from typing import Any

import numpy as np

from loa_tf.files.raw.ramps import Ramps
from loa_tf.physics.geometry import Timing

TICK = 2.5  # milliseconds: the unit of Siemens' time stamps, also after conversion
# The names, in lower case, that headers and sequences give to the number of slices that are excited at once.
BANDS = r"(multi_?band|sms|mb|slice_?accel(eration)?)_?(accel(eration)?_?)?factor$|^(multi_?band|sms|mb)$"
SAME_PIXEL = 0.1  # a header's encoded and reconstructed pixels count as one if they differ by no more


class Role(Enum):
    """What a readout was measured for. Readers leave out those that serve none of these."""

    IMAGE = auto()
    CALIBRATION = auto()  # for the coil maps, and not flagged as part of the image too
    NOISE = auto()
    NAVIGATOR = auto()  # without phase encoding, to align the two directions of an echo-planar scan


@dataclass(slots=True, eq=False)
class Readout:
    """One readout of all coils, without its samples."""

    address: int  # by which `RawScan.load` finds the samples
    role: Role
    coils: int
    length: int
    echo: int  # the sample at zero frequency, counted in the stored order
    line: int = 0
    partition: int = 0
    slice: int = 0
    volume: tuple[int, ...] = ()  # the values of `RawScan.counters`
    encoding: int = 0
    is_reversed: bool = False
    discard: tuple[int, int] = (0, 0)  # samples at the start and the end that are no measurements
    position: Sequence[float] = (0, 0, 0)  # of the field's centre, in millimetres, left-posterior-superior
    directions: np.ndarray | None = None  # (3, 3): a row for each of the image's axes, in the same frame
    trajectory: np.ndarray | None = None  # (length, dimensions), in the file's own units
    average: int = 0
    clock: float = 0  # milliseconds since any fixed moment
    since_trigger: float = 0  # milliseconds
    timing: Timing | None = None  # of its volume, if it knows that better than `RawScan.times`
    segment: int = 0
    shot: int = 0  # among repeats that cannot be added; see `repeats.py`
    is_even: bool = False  # its samples are evenly spaced whatever its encoding's ramps are
    dwell: float = 0  # seconds between its samples
    time: float | None = None  # of its middle, in seconds since the excitation or the spin echo

    def image(self) -> tuple[object, ...]:
        """Equal for the readouts of one slice or slab of one volume."""
        return self.slice, self.volume

    def frame(self) -> tuple[int, ...]:
        """Equal for the readouts that are reconstructed as one volume, but for their slab."""
        return *self.volume, self.shot

    def place(self) -> tuple[object, ...]:
        """Equal for readouts that measure the same line."""
        return self.slice, self.volume, self.line, self.partition

    def reach(self) -> tuple[int, int]:
        """The lowest and highest frequency measured, in samples."""
        first, last = self.discard[0] - self.echo, self.length - 1 - self.discard[1] - self.echo
        return (-last, -first) if self.is_reversed else (first, last)


@dataclass(frozen=True)
class Encoding:
    """The grid that was measured, and the image that the scanner would make of it."""

    matrix: tuple[int, ...]
    field: tuple[float, ...] = (0, 0, 0)  # millimetres, with any oversampling
    image_matrix: tuple[int, ...] = (0, 0, 0)
    image_field: tuple[float, ...] = (0, 0, 0)
    centre: tuple[int, int] | None = None  # the line and partition at zero frequency
    trajectory: str = "cartesian"
    bands: int = 1  # slices excited at once
    has_separate_reference: bool = False
    ramps: Ramps | None = None  # if the readout is sampled on them

    def middle(self) -> tuple[int, int]:
        """The line and partition at zero frequency, which are the matrix's middle unless stated."""
        return self.centre or (self.matrix[1] // 2, self.matrix[2] // 2)

    def oversampling(self, axis: int) -> float:
        """How many times wider the encoded field is than the image's; 0 if that is not known."""
        return self.field[axis] / self.image_field[axis] if self.image_field[axis] > 0 else 0

    def shown(self, axis: int, size: int) -> int:
        """How many of `size` pixels across the encoded field lie in the image."""
        stated = self.image_matrix[axis]
        pixels = size / self.oversampling(axis) if self.oversampling(axis) else stated
        if abs(pixels - stated) <= SAME_PIXEL * stated:  # headers round their fields
            pixels = stated
        return round(min(pixels, size)) or size

    def turns(self, readout: Readout) -> float:
        """The phase along a readout, in whole turns, that moves the field to its position."""
        if readout.directions is None or not self.field[0]:
            return 0
        cycles = readout.directions[0] @ readout.position * self.matrix[0] / self.field[0]
        return float(np.nan_to_num(-cycles if readout.is_reversed else cycles))

    def thickness(self) -> float:
        """Of a 2-D slice, in millimetres."""
        return (
            self.image_field[2] / max(self.image_matrix[2], 1) or self.field[2] / max(self.matrix[2], 1) or 1
        )


@dataclass(frozen=True)
class Times:
    """A header's lists, in milliseconds and degrees. `Series` finds the volume of each entry."""

    echo: Sequence[float] = ()
    repetition: Sequence[float] = ()
    inversion: Sequence[float] = ()
    flip_angle: Sequence[float] = ()
    echo_spacing: float = 0


@dataclass(frozen=True, eq=False)
class RawScan:
    """One measurement. Its samples stay in the file until a volume needs them."""

    readouts: list[Readout]
    encodings: Sequence[Encoding]
    load: Callable[[Sequence[Readout]], Iterator[np.ndarray]]  # each one's samples (coils, length), in turn
    counters: tuple[str, ...] = ()  # the names of those that tell volumes apart; the first is the echo
    notes: tuple[str, ...] = ()
    times: Times = Times()
    is_conjugate: bool = False  # its image is the forward transform, and ours the inverse
    knows_echoes: bool = False  # it leaves no doubt which sample is at zero frequency
    is_diffusion: bool = False
    exam: Mapping[str, Any] = attribute(default_factory=dict)  # as `Geometry.exam`
    table: Sequence[float] = (0, 0, 0)  # from the isocentre's coordinates to the patient's, in millimetres

    def having(self, role: Role) -> list[Readout]:
        return [readout for readout in self.readouts if readout.role is role]
