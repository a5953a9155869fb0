"""Scans with a trajectory, from plain arrays."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.off_grid.scans import lay_out_samples, read_trajectory
from loa_tf.files.off_grid.units import checked_shape, in_cycles
from loa_tf.files.records import Stored
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.geometry import Geometry
from loa_tf.physics.scan import Scan
from loa_tf.physics.trajectories import draw_trajectory

NO_MASK = "a mask picks points of a grid, and this scan has a trajectory; leave out readouts in its place"


def scan_along(
    kspace: np.ndarray | Scan, trajectory: np.ndarray | str | Path | None, shape: Sequence[int] | None
) -> Scan:
    """Samples ([[slices,] coils,] readouts, samples) as a scan, read as those of a file are."""
    if isinstance(kspace, Scan):
        raise InputError("a scan has its own trajectory and shape; give those to read_kspace")
    if trajectory is None:
        raise InputError("a shape is for samples off the grid; give their trajectory too")
    array = np.asarray(kspace)
    if not np.iscomplexobj(array) or not array.size:
        raise InputError(f"k-space must be an array of complex numbers, not {array.shape} of {array.dtype}")
    points, sides = read_trajectory(trajectory), None if shape is None else checked_shape(shape)
    is_usual = 2 <= array.ndim <= 4 and np.asarray(trajectory).shape[:-1] == array.shape[-2:]
    geometry = Geometry(axes="schw"[-array.ndim :] * is_usual)
    return lay_out_samples(Stored(array, geometry, trajectory=points, shape=sides), None).scan(None, True)


def load_trajectory(source: np.ndarray | str | Path, shape: tuple[int, ...]) -> np.ndarray:
    """The points (readouts, samples, 2) of a spec, a file or an array, in our units for `shape`."""
    if isinstance(source, str) and not Path(source).suffix and not Path(f"{source}.cfl").exists():
        return draw_trajectory(source, checked_shape(shape))
    points = read_trajectory(source)
    if points.ndim > 3 or np.ptp(points[..., 2]):
        raise InputError("only one 2-D trajectory is simulated, which all slices share")
    points = points.reshape(-1, *points.shape[-2:])[..., :2]
    return in_cycles(points, checked_shape(shape), 1)[0]


def on_grid(scan: Scan) -> Scan:
    """A scan as it is if it is Cartesian, and otherwise the k-space of its gridded coil images."""
    if scan.trajectory is None:
        return scan
    kspace = np.stack([fft2c(scan.sampling(n).gridded(part)) for n, part in enumerate(scan.kspace)])
    return replace(scan, kspace=kspace, trajectory=None, shape=None)
