"""The order of a raw scan's slices, and where its voxels lie in the patient."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loa_tf.files.raw.grid import Grid
from loa_tf.files.raw.readouts import Encoding, RawScan, Readout
from loa_tf.physics.geometry import LPS_TO_RAS, Geometry

PARALLEL = 0.01  # the most by which the direction cosines of one stack's slices differ
EVEN = 0.05  # of the distance between slices: how far one may lie from its place in an even stack


def slices_in_order(readouts: Sequence[Readout]) -> list[Readout]:
    """A readout of each slice, in order along the normal. Scanners number slices as they excite them."""
    first = {readout.slice: readout for readout in reversed(readouts)}
    heads = [first[number] for number in sorted(first)]
    directions = _directions(heads)
    return heads if directions is None else sorted(heads, key=lambda head: directions[2] @ head.position)


def locate(
    scan: RawScan, heads: Sequence[Readout], grid: Grid, encoding: Encoding
) -> tuple[Geometry, list[str]]:
    """The geometry of the array that `fill` makes of these slices, and what it cannot express."""
    axes = [1, 2, 0] if grid.is_3d else [0, 1, 2]  # those of the encoding that are rows, columns and slices
    sizes = (grid.rows, *grid.shape[1:])
    shown = (grid.rows, *(encoding.shown(axis, sizes[axis]) for axis in (1, 2)))
    voxel = np.divide(encoding.field, grid.shape)
    if not grid.is_3d:
        voxel[2] = encoding.thickness()
    directions, notes = _directions(heads), []
    order = "schw" if grid.is_3d or len(heads) > 1 else "1chw"
    geometry = Geometry.of_sizes(voxel[axes]) if voxel.all() else Geometry()
    if voxel.all() and directions is not None:
        steps, positions = directions * voxel[:, None], np.array([head.position for head in heads], float)
        span = positions[-1] - positions[0]
        if abs(span @ directions[2]) > 0:
            steps[2] = span / (len(heads) - 1)
            if np.abs(np.diff(positions, axis=0) - steps[2]).max() > EVEN * np.linalg.norm(steps[2]):
                notes.append(
                    "The slices are unevenly spaced, so only the first and last have their true place."
                )
        affine = np.eye(4)
        affine[:3, :3], affine[:3, 3] = steps[axes].T, positions[0] - np.floor_divide(sizes, 2) @ steps
        affine[:3, 3] += scan.table
        geometry = Geometry(LPS_TO_RAS @ affine)
    elif _directions(heads[:1]) is not None and directions is None:
        notes.append("The slices are not parallel, so the result has their voxel size but no position.")
    exam: dict[str, object] = {"MRAcquisitionType": "3D" if grid.is_3d else "2D"}
    if not grid.is_3d and (encoding.field[2] or encoding.image_field[2]):
        exam["SliceThickness"] = encoding.thickness()
    return replace(
        geometry, field=(shown[axes[0]], shown[axes[1]]), axes=order, exam={**exam, **scan.exam}
    ), notes


def _directions(heads: Sequence[Readout]) -> np.ndarray | None:
    """The directions that all slices share, if they state any."""
    if heads[0].directions is None:
        return None
    stated = np.array([head.directions for head in heads], float)
    is_stack = np.isfinite(stated).all() and np.abs(stated - stated[0]).max() <= PARALLEL
    return stated[0] if is_stack and abs(np.linalg.det(stated[0])) > 0.5 else None
