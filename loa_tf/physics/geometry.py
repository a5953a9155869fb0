"""Where and when a volume was taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from typing import Any

import numpy as np

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])  # the patient coordinates of DICOM and ISMRMRD to those of NIfTI
TIME_AXES = ("phase", "repetition")  # the axes of a series along which time passes; a phase is the heart's
SAVED = {"affine": (4, 4), "voxel_mm": (3,)}  # the arrays that keep a geometry, with their shapes


@dataclass(frozen=True)
class Timing:
    """How and when one volume was taken. Times are in milliseconds, and None where the file does not say."""

    echo_time: float | None = None
    repetition_time: float | None = None
    inversion_time: float | None = None
    flip_angle: float | None = None  # in degrees
    echo_number: int | None = None  # from 1
    frame_time: float | None = None  # since the heart's trigger, or else since the first frame
    varies: tuple[str, ...] = ()  # what tells the file's volumes apart, slowest first: "echo", "phase"...
    position: tuple[int, ...] = ()  # the volume's index along each of those axes, from 0
    clock: float | None = attribute(default=None, compare=False)  # since midnight, at the volume's start

    @property
    def is_gated(self) -> bool:
        """Whether `frame_time` counts from the heart's trigger."""
        return "phase" in self.varies


TIMES = {  # each number of a `Timing`, and the variable that lists it beside an array
    "echo_time": "echo_time_ms",
    "repetition_time": "repetition_time_ms",
    "inversion_time": "inversion_time_ms",
    "flip_angle": "flip_angle_deg",
    "echo_number": "echo_number",
    "frame_time": "frame_time_ms",
}


def known_times(timings: Sequence[Timing]) -> dict[str, list[float]]:
    """Each of `TIMES` that is known for all volumes, with their values."""
    columns = {name: [getattr(timing, name) for timing in timings] for name in TIMES}
    return {name: values for name, values in columns.items() if values and None not in values}


def frame_step(timings: Sequence[Timing]) -> float | None:
    """The milliseconds from one volume to the next, if they are frames at about even times."""
    times = known_times(timings).get("frame_time", [])
    axes = zip(*(timing.position for timing in timings), strict=False)
    if len(times) < 2 or sum(len(set(indices)) > 1 for indices in axes) > 1:
        return None
    step = (times[-1] - times[0]) / (len(times) - 1)
    return step if np.abs(np.diff(times) - step).max() < step / 4 else None


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the voxels lie in the scanner, when they were taken, and how their file laid them out."""

    affine: np.ndarray | None = None  # (row, column, slice, 1) to millimetres, right-anterior-superior
    field: tuple[int, int] | None = None  # rows and columns that the scanner itself would show
    nifti_header: Any = None  # holds the coordinate codes and units, for a NIfTI output
    format: str = ""
    axes: str = ""  # one letter for each axis of the file's array; see `axes.py`
    oriented: bool = True  # if not, `affine` gives the voxels' size alone
    timing: Timing = Timing()
    made_by: str = ""  # of a reconstruction: the program and its model, in at most 79 ASCII characters
    exam: Mapping[str, Any] = attribute(default_factory=dict)  # scanner and protocol, by DICOM's keywords
    source: str = ""  # equal for all that comes from one file, so that it joins one study

    @classmethod
    def of_sizes(cls, sizes: Sequence[float] | np.ndarray, **others: Any) -> "Geometry":
        """Of a file that gives the millimetres between rows, columns and slices, and no directions."""
        return cls(np.diag([*sizes, 1.0]), oriented=False, **others)

    @classmethod
    def of_saved(cls, saved: Mapping[str, np.ndarray], **others: Any) -> "Geometry":
        """The inverse of `saved`."""
        if "affine" not in saved and "voxel_mm" in saved:
            return cls.of_sizes(saved["voxel_mm"], **others)
        return cls(saved.get("affine"), **others)

    def saved(self) -> dict[str, np.ndarray]:
        """What goes beside an array: one of `SAVED`, or nothing."""
        if self.affine is None:
            return {}
        return {"affine": self.affine} if self.oriented else {"voxel_mm": self.sizes}

    @property
    def sizes(self) -> np.ndarray:
        """The millimetres between rows, columns and slices, which are 1 if not known."""
        return np.ones(3) if self.affine is None else np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def is_placed(self) -> bool:
        """Whether the file says where the voxels lie in the patient."""
        return self.affine is not None and self.oriented

    def with_axes(self, axes: str) -> "Geometry":
        """Of a file whose axes are now known. A NIfTI file's affine goes by its own first three."""
        if self.format != "nifti" or self.affine is None:
            return replace(self, axes=axes)
        return replace(self, affine=self.affine[:, spatial_order(axes)], axes=axes)


def spatial_order(axes: str) -> list[int]:
    """Where a NIfTI file's affine has the rows, the columns, the slices and the origin."""
    first = axes.replace("x", "s")[:3]
    spare = (n for n, axis in enumerate(first.ljust(3, "1")) if axis not in "hws")
    return [*(first.index(axis) if axis in first else next(spare) for axis in "hws"), 3]
