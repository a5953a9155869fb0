"""Scans that are better solved on other voxels than those of their image, and the way back to those."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from loa_tf.physics.scan import Scan

WIDTHS = (1, 1.5, 2)  # of the field that is solved, in fields of view
OUTSIDE = 0.002  # the share of the signal that may lie outside it
SPOKES = 64  # that are looked at


class Framing(NamedTuple):
    """What becomes of each frame of a scan, and then of the images (frames, slices, H, W) of those."""

    scan: Callable[[Scan], Scan]
    image: Callable[[np.ndarray], np.ndarray]


def wider_field(first: Scan) -> Framing | None:
    """Oversampled spokes see the body beyond the field of view. Unless it is solved too, it streaks."""
    if first.trajectory is None or (width := _width(first)) == 1:
        return None
    sides = np.array(first.image_shape)
    wide = 2 * np.round(width * sides / 2).astype(int)
    (top, left), gain = wide // 2 - sides // 2, float(np.prod(sides / wide) ** 0.5)

    def widened(scan: Scan) -> Scan:
        assert scan.trajectory is not None
        note = f"The body is wider than the field of view, so {width} times that was solved, and cut."
        points = scan.trajectory * (wide / sides).astype(np.float32)
        if scan.field_map is not None:
            margins = [(0, 0), *((a, n - a) for a, n in zip((top, left), wide - sides, strict=True))]
            scan = replace(scan, field_map=np.pad(scan.field_map, margins, "edge"))
        return replace(scan, trajectory=points, shape=tuple(wide.tolist()), notes=(*scan.notes, note))

    return Framing(widened, lambda x: gain * x[..., top : top + sides[0], left : left + sides[1]])


def along_the_echo(first: Scan) -> Framing | None:
    """A 3-D scan's partial echo is a gap within each slice, if those are cut across a complete axis."""
    if (
        first.echo is None
        or first.mask is None
        or first.calibration is not None
        or first.field_map is not None
    ):
        return None
    lines = np.asarray(first.mask.reshape(-1, *first.image_shape).any(axis=0))
    axis = next((axis for axis in (-1, -2) if (lines.any(axis) == lines.all(axis)).all()), None)
    if axis is None:
        return None

    def turned(scan: Scan) -> Scan:
        assert scan.echo is not None and scan.mask is not None
        kspace = np.fft.ifftshift(scan.kspace, (0, axis))
        kspace = np.fft.ifft(np.fft.fft(kspace, axis=0, norm="ortho"), axis=axis, norm="ortho")
        measured = scan.echo[:, None, None] & np.broadcast_to(scan.mask, scan.kspace[:, 0].shape).any(axis=0)
        kspace = (np.fft.fftshift(kspace, (0, axis)) * measured[:, None]).swapaxes(0, axis)
        return replace(scan, kspace=np.ascontiguousarray(kspace), mask=measured.swapaxes(0, axis), echo=None)

    return Framing(turned, lambda x: x.swapaxes(1, axis))


FRAMINGS = (wider_field, along_the_echo)


def framed(
    scans: Iterable[Scan], may_change: bool
) -> tuple[Iterator[Scan], Callable[[np.ndarray], np.ndarray]]:
    """The scans under the first of `FRAMINGS` that applies, and the way back for their images."""
    scans = iter(scans)
    first = next(scans)
    found = (framing(first) for framing in FRAMINGS if may_change)
    framing = next(filter(None, found), Framing(lambda scan: scan, lambda image: image))
    return map(framing.scan, chain(iter([first]), scans)), framing.image


def _width(scan: Scan) -> float:
    """The least of `WIDTHS` that holds the body, by its projections. Only whole, straight spokes tell."""
    assert scan.trajectory is not None
    index, some = len(scan.kspace) // 2, slice(None, None, -(-scan.kspace.shape[2] // SPOKES))
    points = np.broadcast_to(scan.trajectory, (*scan.kspace[:, 0].shape, 2))[index, some]
    steps, samples = np.diff(points, axis=1), points.shape[1]
    step = steps.mean(axis=1)
    is_whole = np.abs(points.mean(axis=1)).max() < np.abs(points).max() / 4
    if samples < 16 or not is_whole or np.abs(steps - step[:, None]).max() >= 0.1 * np.abs(step).max():
        return 1
    spokes = scan.kspace[index, :, some].astype(complex) * np.hanning(samples)
    profiles = np.square(np.abs(np.fft.fft(spokes))).sum(axis=0)
    signal = profiles - 1.5 * profiles.mean(axis=0).min()  # less its noise
    places = np.abs(np.fft.fftfreq(samples)) / np.abs(step).sum(axis=1, keepdims=True).clip(1e-6) * 2
    total = signal.clip(0).sum()
    return next((width for width in WIDTHS if signal[places > width].sum() <= OUTSIDE * total), WIDTHS[-1])
