"""From samples and their trajectory, as they are stored, to a `Scan` of 2-D slices."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_single, join_parts
from loa_tf.files.arrays.layout import Layout
from loa_tf.files.axes import spell_out, tidy, to_standard
from loa_tf.files.limits import MAX_SPARSITY, SMALL, check_size, dimensions
from loa_tf.files.off_grid.matching import check_peak, match
from loa_tf.files.off_grid.stacks import partitions, planes
from loa_tf.files.off_grid.units import checked_shape, coordinates, in_cycles
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.records import Request, Stored
from loa_tf.files.registry import module
from loa_tf.physics.scan import Scan


def read_trajectory(source: str | Path | np.ndarray) -> np.ndarray:
    """The points (..., 3) of an array, or of a file, in its own units."""
    if not isinstance(source, str | Path):
        return coordinates(source)
    with blaming(source):
        return coordinates(open_file(source, Request("trajectory")).array)


@dataclass(frozen=True, eq=False)
class OffGridLayout(Layout):
    """Its rows are readouts, and its columns their samples."""

    points: np.ndarray  # an axis for each of the array's, of length 1 where they repeat, and then 3
    shape: tuple[int, ...]  # (H, W), or (H, W, D) if the file or the user gave a depth

    def scan(self, volume: int | None, check: bool) -> Scan:
        """One volume. With `check`, its strongest samples must lie at the trajectory's centre."""
        kspace = as_single(to_standard(self.array, self.axes, volume)).astype(np.complex64, copy=False)
        whole = [1 if axis == "c" else n for axis, n in zip(self.axes, self.array.shape, strict=True)]
        parts = (np.broadcast_to(part, whole) for part in np.moveaxis(self.points, -1, 0))
        points = np.stack([to_standard(part, self.axes, volume)[:, 0] for part in parts], -1)
        depth = (*self.shape, None)[2]
        notes: list[str] = []
        if np.ptp(points[..., 2]):
            kspace, points, kz = partitions(kspace, points)
            kspace, notes = planes(kspace, points, kz, depth)
            points = points[:1]
        elif depth or "x" in self.axes:
            if len(kspace) == 1:
                raise InputError(
                    f"it has no partitions to make {depth} slices of; name their axis x in {option('axes')}"
                )
            kspace, notes = planes(kspace, points, np.arange(len(kspace)) - len(kspace) // 2, depth)
            points = points[:1]
        points = points[:1] if (points == points[0]).all() else points
        if check:
            check_peak(kspace, points[:, None])

        slices, coils, readouts, samples = kspace.shape
        size = (slices, coils, *self.shape[:2])
        check_size(size)
        if np.prod(size) > max(SMALL, MAX_SPARSITY * kspace.size):
            raise InputError(
                f"{readouts * samples:,} samples are far too few for an image of {dimensions(size[2:])}; "
                f"check the trajectory's units and {option('shape')}"
            )
        summary = (
            f"Read {slices} slice{'s' * (slices > 1)} from {coils} coil{'s' * (coils > 1)}, off the grid: "
            f"{readouts} readout{'s' * (readouts > 1)} of {samples} samples for {dimensions(size[2:])}."
        )
        return Scan(
            kspace,
            geometry=replace(self.stored.geometry_of(volume, self.axes), axes=self._image_axes(slices)),
            noise_scan=self.stored.noise_scan,
            notes=(summary, *self.notes, *notes),
            trajectory=np.ascontiguousarray(points[0, ..., :2] if len(points) == 1 else points[..., :2]),
            shape=size[2:],
            times=self.stored.times,
        )

    def _image_axes(self, slices: int) -> str:
        """The order of the samples says nothing of an image's, which takes the format's usual one."""
        name = self.stored.geometry.format
        order = getattr(module(name), "ORDER", "schw") if name else "schw"
        return order if slices > 1 else order.replace("s", "1" * (name == "cfl"))


def lay_out_samples(stored: Stored, axes: str | None) -> OffGridLayout:
    """Name the axes by `axes`, else as the file states, else by the lengths of the trajectory's."""
    assert stored.trajectory is not None
    array, stated = stored.array, tidy(axes or stored.geometry.axes)
    if "p" in stated:
        stated = spell_out(stated, array.shape)
        array, stated = join_parts(array, stated.index("p")), stated.replace("p", "")
    elif not np.iscomplexobj(array):
        if array.shape[-1:] != (2,):
            raise InputError(
                "it holds real numbers, and k-space is complex; name the axis of its parts p in "
                f"{option('axes')}"
            )
        array = join_parts(array, array.ndim - 1)
    stated = spell_out(stated, array.shape) if stated else ""
    order, points = match(array, coordinates(stored.trajectory), stated, stored.geometry.format)

    given = None if stored.shape is None else checked_shape(stored.shape)
    in_plane, shape, notes = in_cycles(points[..., :2], given, order.index("w"))
    points = np.concatenate([in_plane, points[..., 2:]], -1)
    if not stated and stored.geometry.format != "cfl" and sum(order.count(axis) for axis in "scv") > 1:
        notes.append(
            f"Its axes were taken as {order.replace('1', '')}; if they are not, pass {option('axes')}."
        )
    return OffGridLayout(stored, array, order, (*stored.notes, *notes), points, given or shape)
