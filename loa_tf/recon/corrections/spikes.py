"""Spikes: a spark in the scanner's room ruins a sample or a few, which lays stripes over the whole image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ducc0.fft import good_size

from loa_tf._support.threads import side_by_side
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.scan import Scan
from loa_tf.recon.corrections.spike_search import less, search
from loa_tf.recon.corrections.surprise import Samples

LONGEST_STEP = 2.0  # in radius between the samples of a readout; farther ones are no neighbours
END_SAMPLES, LOUD_TO_USUAL = 12, 3.0  # so near a readout's end, only a sample so loud is judged


class Found(NamedTuple):
    share: float  # of its slice's peak
    slice: int
    site: tuple[int, int]


def without_spikes(scan: Scan) -> Scan:
    """The scan with its spikes taken out, and those of its reference scan."""
    kspace, found = _mended(scan.kspace, scan.mask, scan.trajectory)
    calibration, more = (None, []) if scan.calibration is None else _mended(scan.calibration)
    if not (found := found + more):
        return scan
    share, index, (row, column) = max(found)
    place = f"row {row}, column {column}" if scan.trajectory is None else f"readout {row}, sample {column}"
    count, which = ("a spike", "It") if len(found) == 1 else (f"{len(found)} spikes", "The largest")
    where = f"slice {index}, " * (len(kspace) > 1) + place
    note = f"Removed {count} from k-space. {which} had {share:.0%} of the peak, at {where}."
    return replace(scan, kspace=kspace, calibration=calibration, notes=(*scan.notes, note))


def _mended(
    kspace: np.ndarray, mask: np.ndarray | None = None, trajectory: np.ndarray | None = None
) -> tuple[np.ndarray, list[Found]]:
    """For samples (S, C, H, W). They are copied only if they change."""
    masks = np.broadcast_to(True if mask is None else mask, kspace[:, 0].shape)
    paths = None if trajectory is None else np.broadcast_to(trajectory, (*masks.shape, 2))

    def one_slice(index: int) -> tuple[np.ndarray, list[Found]]:
        measured, unit = np.logical_and(masks[index], kspace[index].any(0)), np.abs(kspace[index]).max()
        if not measured.any():
            return kspace[index], []
        y = np.asarray(kspace[index] * (measured / unit), np.complex64)  # squares stay within float32
        samples = _on_grid(y, measured) if paths is None else _off_grid(y, measured, paths[index])
        if not (spikes := search(samples)):
            return kspace[index], []
        y = less(samples.y, spikes)[..., : y.shape[2]]
        peak = float(root_sum_of_squares(y).max())
        found = [Found(spike.size / peak, index, spike.site) for spike in spikes]
        return np.where(measured, unit * y, kspace[index]), found

    result, everywhere = kspace, []
    for index, (part, found) in enumerate(side_by_side(one_slice, range(len(kspace)))):
        if found:
            result = kspace.copy() if result is kspace else result
            result[index] = part
            everywhere += found
    return result, everywhere


def _on_grid(y: np.ndarray, measured: np.ndarray) -> Samples:
    rows, columns = (np.arange(n, dtype=np.float32) - n // 2 for n in measured.shape)
    return Samples(y, rows[:, None] + 1j * columns, measured, measured, on_grid=True)


def _off_grid(y: np.ndarray, measured: np.ndarray, path: np.ndarray) -> Samples:
    """Zeros part the two ends of a readout, which are no neighbours. Nor are the two sides of a jump."""
    points, sizes = path[..., 0] + 1j * path[..., 1], root_sum_of_squares(y)
    jumps = np.pad(np.abs(np.diff(np.abs(points))) > LONGEST_STEP, [(0, 0), (1, 1)])
    judged, used = measured & ~jumps[:, 1:] & ~jumps[:, :-1], np.flatnonzero(measured.any(0))
    for end in (used[:END_SAMPLES], used[-END_SAMPLES:]):
        own, others = np.median(sizes[:, end], axis=1), np.median(sizes[measured.any(1)][:, end], axis=0)
        judged[:, end] &= sizes[:, end] > LOUD_TO_USUAL * np.maximum(own[:, None], others)
    zeros = (0, good_size(y.shape[2] + 2 * END_SAMPLES) - y.shape[2])
    y, measured, judged = (
        np.pad(part, [*[(0, 0)] * (part.ndim - 1), zeros]) for part in (y, measured, judged)
    )
    return Samples(y, np.pad(points, [(0, 0), zeros], "edge"), measured, judged, on_grid=False)
