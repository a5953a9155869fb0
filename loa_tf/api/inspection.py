"""What a file holds and how it would be read. It needs no TensorFlow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files import Geometry, Scan, Volumes
from loa_tf.files.arrays.layout import lay_out
from loa_tf.files.arrays.variables import is_named
from loa_tf.files.axes import count_volumes, to_standard
from loa_tf.files.guesses.kinds import looks_like_image
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.reading import to_image
from loa_tf.files.records import Request, Stored
from loa_tf.files.sampling import measured_points
from loa_tf.physics.geometry import TIMES, known_times
from loa_tf.physics.masks import mask_family
from loa_tf.physics.noise import estimate_noise, noise_deviation


def inspect(
    path: str | Path,
    *,
    axes: str | None = None,
    variable: str | None = None,
    volume: int | None = None,
    corner: str = "auto",
    guess: bool = True,
    trajectory: str | Path | None = None,
    shape: tuple[int, ...] | None = None,
    sequence: str | Path | None = None,
    correct: bool = True,
) -> dict[str, Any]:
    """Say what a file holds and how it would be read, as a dictionary that JSON can store.

    The options are those of `read_kspace`; without `volume`, the first is described. The keys are `file`,
    `format`, `kind` ("k-space", "image" or "mask"), `variable`, `stored_shape`, `axes`, `volumes`, `slices`,
    `shape` (rows, columns), `geometry`, `timing`, `varies` and `notes`. k-space adds `coils`, `sampling`,
    `calibration` and `noise`, or off the grid `coils` and `trajectory`. A mask adds `sampling`.
    docs/formats.md describes each.
    """
    if trajectory is None and shape is None and sequence is None:
        with blaming(path):
            stored = open_file(path, Request("reference", variable, volume or 0))
            if stored.trajectory is None and not _is_meant_as_kspace(stored, axes):
                return _describe_image(path, stored, axes, volume or 0)
        del stored  # k-space is read again, with what lies beside it
    volumes = Volumes(
        path,
        axes=axes,
        variable=variable,
        volume=volume,
        corner=corner,
        guess=guess,
        trajectory=trajectory,
        shape=shape,
        sequence=sequence,
        correct=correct,
    )
    stored, scan = volumes.layout.stored, volumes.first
    with blaming(path):
        found = (
            _measurements(scan, measured_points(scan, guess=guess))
            if scan.trajectory is None
            else _off_grid(scan)
        )
    geometry, sides = replace(scan.geometry, axes=volumes.layout.axes), (len(scan.kspace), *scan.image_shape)
    common = _common(path, "k-space", stored.name, stored.array.shape, geometry, sides)
    return common | {"volumes": volumes.in_file, **found, "notes": list(scan.notes)}


def _is_meant_as_kspace(stored: Stored, axes: str | None) -> bool:
    if is_named(stored.name, "kspace") or is_named(stored.name, "image"):
        return is_named(stored.name, "kspace")
    try:
        layout = lay_out(stored, axes, guess=True)
    except InputError:
        return np.iscomplexobj(stored.array)
    return not looks_like_image(to_standard(layout.array, layout.axes, 0))


def _describe_image(path: str | Path, stored: Stored, axes: str | None, volume: int) -> dict[str, Any]:
    image = to_image(stored, axes, volume)
    data, order = image.data, image.geometry.axes
    is_mask = len(data) == 1 and data.any() and np.isin(data, (0, data.max())).all()
    report = _common(
        path, "mask" if is_mask else "image", stored.name, stored.array.shape, image.geometry, data.shape
    )
    report["volumes"] = stored.volumes * count_volumes(
        stored.array.shape, order.ljust(stored.array.ndim, "1")
    )
    return report | ({"sampling": _sampling(data != 0)} if is_mask else {}) | {"notes": list(stored.notes)}


def _common(
    path: str | Path,
    kind: str,
    name: str,
    stored: tuple[int, ...],
    geometry: Geometry,
    shape: tuple[int, ...],
) -> dict[str, Any]:
    order = geometry.axes
    if len(order) == len(stored):
        stored = tuple(n for axis, n in zip(order, stored, strict=True) if axis != "1")
    return {
        "file": str(path),
        "format": geometry.format,
        "kind": kind,
        "variable": name or None,
        "stored_shape": list(stored),
        "axes": order.replace("1", ""),
        "volumes": 1,
        "slices": shape[0],
        "shape": list(shape[1:]),
        "geometry": _geometry(geometry, shape),
        "timing": {TIMES[name]: values[0] for name, values in known_times([geometry.timing]).items()},
        "varies": list(geometry.timing.varies),
    }


def _measurements(scan: Scan, masks: np.ndarray) -> dict[str, Any]:
    """Coils, sampling, and the calibration region and noise of the middle slice."""
    index = len(masks) // 2
    kspace, mask = scan.kspace[index], masks[index]
    reference = mask if scan.calibration is None else scan.calibration[index].any(axis=0)
    return {
        "coils": len(kspace),
        "sampling": _sampling(masks),
        "calibration": {"shape": _full_centre(reference), "separate": scan.calibration is not None},
        "noise": {
            "deviation": float(noise_deviation(kspace, mask)),
            "relative": float(estimate_noise(kspace[None], mask)[0]),
            "scan_samples": 0 if scan.noise_scan is None else scan.noise_scan.shape[1],
        },
    }


def _off_grid(scan: Scan) -> dict[str, Any]:
    """Coils, and the trajectory of the first slice."""
    sampling, (_, coils, readouts, samples) = scan.sampling(0), scan.kspace.shape
    reach, coverage = float(np.abs(sampling.points).max()), float(sampling.coverage.mean())
    return {
        "coils": coils,
        "trajectory": {"readouts": readouts, "samples": samples, "reach": reach, "coverage": coverage},
    }


def _sampling(masks: np.ndarray) -> dict[str, Any]:
    share, middle = float(masks.mean()), masks[len(masks) // 2]
    return {
        "fraction": share,
        "acceleration": 1 / share,
        "pattern": "full" if masks.all() else mask_family(middle),
        "rows": int(middle.any(axis=1).sum()),
        "columns": int(middle.any(axis=0).sum()),
    }


def _full_centre(mask: np.ndarray) -> list[int]:
    """The rows and columns of a fully measured block about zero frequency, grown a side at a time."""
    row, column = (n // 2 for n in mask.shape)
    if not mask[row, column]:
        return [0, 0]
    box, grown = np.array([row, row + 1, column, column + 1]), True
    while grown:
        grown = False
        for step in np.diag([-1, 1, -1, 1]):
            top, bottom, left, right = box + step
            inside = min(top, left) >= 0 and bottom <= mask.shape[0] and right <= mask.shape[1]
            if inside and mask[top:bottom, left:right].all():
                box, grown = box + step, True
    return [int(box[1] - box[0]), int(box[3] - box[2])]


def _geometry(geometry: Geometry, shape: tuple[int, ...]) -> dict[str, Any] | None:
    if geometry.affine is None:
        return None
    steps = geometry.affine[:3, :3].T
    sizes = geometry.sizes
    nearest = np.abs(steps).argmax(axis=1)
    towards = "".join(("RAS" if step[n] > 0 else "LPI")[n] for step, n in zip(steps, nearest, strict=True))
    return {
        "voxel_mm": sizes.tolist(),
        "field_of_view_mm": (sizes * np.roll(shape, -1)).tolist(),
        "orientation": towards if geometry.oriented else None,
        "crop": None if geometry.field is None else [int(n) for n in geometry.field],
        "affine": geometry.affine.tolist() if geometry.oriented else None,
    }
