"""What else encoded a scan, from arrays or files: slices that were excited at once, and the main field."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.limits import dimensions
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.reading import read_image
from loa_tf.files.records import Request
from loa_tf.files.sampling import checked_scan
from loa_tf.physics.scan import Scan
from loa_tf.settings.options import argument

MOST_CYCLES = 100  # by which the fastest pixel may pass the slowest during the readouts

Given = np.ndarray | str | Path | None


def encoded(
    scans: Iterable[Scan],
    multiband: np.ndarray | Scan | None = None,
    band_shift: float | None = None,
    field_map: Given = None,
    times: Given = None,
) -> Iterator[Scan]:
    """The frames of a scan, under the arguments of `loa_tf.reconstruct` that have these names."""
    if band_shift is not None and multiband is None:
        raise InputError(f"{option('band_shift')} is for a multiband scan; give {option('multiband')} too")
    if times is not None and field_map is None:
        raise InputError(f"{option('times')} serves a field map; give {option('field_map')} too")
    if isinstance(field_map, str | Path):
        field_map = read_image(field_map).data
    if isinstance(times, str | Path):
        with blaming(times):
            times = open_file(times, Request("times")).array
    shift, first = argument("band_shift", band_shift) or 0.0, None
    for scan in scans:
        if multiband is not None:  # all frames share the first one's copy of the reference
            first = first or with_bands(scan, checked_scan(multiband), shift)
            place = replace(first.geometry, timing=scan.geometry.timing)
            scan = replace(first, kspace=scan.kspace, mask=scan.mask, notes=scan.notes, geometry=place)
        yield scan if field_map is None else _with_field(scan, field_map, times)


def with_bands(scan: Scan, reference: Scan, shift: float) -> Scan:
    """The reference is padded to the scan's matrix, and brought to its units."""
    (groups, coils, *shape), centre = scan.kspace.shape, reference.kspace
    if scan.trajectory is not None or reference.trajectory is not None or coils == 1:
        raise InputError(
            f"{option('multiband')} needs a Cartesian scan from several coils, as (1, coils, H, W)"
        )
    bands, left = divmod(len(centre), groups)
    if left or bands < 2 or centre.shape[1] != coils or np.greater(centre.shape[2:], shape).any():
        raise InputError(
            f"the single-band reference is {dimensions(centre.shape)} (slices, coils, rows, columns), but "
            f"k-space of {dimensions(scan.kspace.shape)} needs two or more slices for each of its own, the "
            "same coils, and no larger a matrix"
        )
    if not (peaks := np.abs(centre).max((1, 2, 3))).all():
        raise InputError(f"slice {peaks.argmin()} of the single-band reference is all zeros")
    margins = [
        (n // 2 - m // 2, (n - m) - (n // 2 - m // 2)) for n, m in zip(shape, centre.shape[2:], strict=True)
    ]
    centre = np.pad(centre / peaks.max(), [(0, 0), (0, 0), *margins])
    both = centre.any((0, 1)) & scan.kspace.any((0, 1))
    sizes = [np.linalg.norm(each[..., both].astype(complex)) for each in (scan.kspace, centre)]
    centre *= float(sizes[0] / sizes[1]) if all(sizes) else peaks.max()
    geometry = scan.geometry
    if reference.geometry.affine is not None:  # only the reference knows where the bands lie
        geometry = replace(geometry, affine=reference.geometry.affine, oriented=reference.geometry.oriented)
    return replace(scan, calibration=centre, bands=bands, band_shift=shift, geometry=geometry)


def _with_field(scan: Scan, field_map: np.ndarray, times: np.ndarray | None) -> Scan:
    if (times := scan.times if times is None else times) is None:
        raise InputError(
            "a field map needs the time of each sample, which this scan does not state; give those in "
            f"seconds with {option('times')}"
        )
    slices, _, *shape = scan.coil_shape
    field = _real(field_map, "the field map", (slices, *shape), "the image's slices, rows and columns")
    samples = scan.kspace[:, 0].shape
    times = _real(times, "the times", samples, "the slices and their samples")
    if np.shape(field_map)[-2:] != tuple(shape):
        raise InputError(f"the field map is {np.shape(field_map)}, and the image is {dimensions(shape)}")
    spread, duration = np.ptp(field), np.ptp(times, (-2, -1)).max()
    if spread * duration > MOST_CYCLES or duration > 1:
        raise InputError(
            f"the field map spans {spread:.4g} Hz and the times {duration:.4g} s, which is more than a "
            "readout can bear; give them in hertz and in seconds"
        )
    return replace(scan, field_map=scan.stacked(field), times=times)


def _real(array: np.ndarray, name: str, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """Broadcast to `shape`. Some formats store only complex numbers."""
    array = np.asarray(array)
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all() or array.imag.any():
        raise InputError(f"{name} must be real and finite numbers")
    try:
        return np.broadcast_to(array.real.astype(float), shape)
    except ValueError:
        raise InputError(f"{name} of shape {array.shape} cannot be laid over {axes}, {shape}") from None
