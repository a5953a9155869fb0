"""Sort the readouts of any raw format into the k-space of one volume."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import check_size
from loa_tf.files.raw import ghosts, ramps
from loa_tf.files.raw.calibration import (
    calibration_for,
    has_full_centre,
    reference_grid,
    split_calibration,
)
from loa_tf.files.raw.checks import check_cartesian, check_filled, check_readouts
from loa_tf.files.raw.echoes import settle_echoes
from loa_tf.files.raw.geometry import locate, slices_in_order
from loa_tf.files.raw.grid import fill, fit_grid
from loa_tf.files.raw.non_cartesian import OffGridVolumes, is_off_grid
from loa_tf.files.raw.readouts import RawScan, Readout, Role
from loa_tf.files.raw.repeats import Repeats
from loa_tf.files.raw.timing import line_times
from loa_tf.files.raw.volumes import Series, without_unfinished
from loa_tf.files.records import Request, Stored
from loa_tf.physics.partial_echo import fill_echo


def sort(scan: RawScan, request: Request) -> Stored:
    """The requested volume as k-space (S, C, H, W), with its mask, geometry, noise and calibration."""
    scan, imaging = _main_encoding(scan)
    check_readouts(imaging)
    off_grid = request.trajectory is not None or is_off_grid(imaging, scan.encodings[imaging[0].encoding])
    scan = scan if off_grid else _evened(scan, imaging[0])
    if scan.is_conjugate:
        load = scan.load
        scan = replace(scan, load=lambda readouts: map(np.conj, load(readouts)))
    if off_grid:
        return OffGridVolumes(scan, request).read(request.volume)
    return _Volumes(scan, request).read(request.volume)


class _Volumes:
    """A scan's volumes. What they share is decided once, so that they keep their relative phase and scale."""

    def __init__(self, scan: RawScan, request: Request) -> None:
        imaging = scan.having(Role.IMAGE)
        self.encoding = scan.encodings[imaging[0].encoding]
        check_cartesian(imaging, self.encoding)
        check_size((*self.encoding.matrix[:2], max(self.encoding.matrix[2], 1)))
        self.coils = imaging[0].coils
        scan = replace(
            scan, readouts=[r for r in scan.readouts if r.coils == self.coils and r.length > sum(r.discard)]
        )
        notes, runs_both_ways = [], ghosts.runs_both_ways(imaging)
        self.spacing = scan.times.echo_spacing / 1000 * (runs_both_ways or self.encoding.trajectory == "epi")
        if runs_both_ways and ghosts.has_navigators(scan):
            scan = ghosts.by_navigators(scan)
        else:
            notes += settle_echoes(scan, self.encoding) if request.may_guess and not scan.knows_echoes else []
            scan = ghosts.by_image(scan) if runs_both_ways and request.correct else scan
        self.lines, self.reference = split_calibration(scan, imaging)
        self.grid, resized = fit_grid(self.lines, self.encoding)
        self.reference_grid = (
            reference_grid(scan, self.reference, self.grid, imaging[0].encoding) if self.reference else None
        )
        self.lines, dropped = without_unfinished(scan, self.lines, self.grid)
        self.repeats = Repeats(scan, self.lines, self.reference)
        if request.correct:
            self.repeats.judge()
        self.scan, self.notes = scan, (*scan.notes, *notes, *resized, *dropped, *self._describe())
        self.series = Series(scan, self.lines, self.grid.is_3d)
        self._calibrations: dict[object, np.ndarray] = {}

    def read(self, volume: int | None) -> Stored:
        lines, timing = self.series.choose(volume)
        heads = slices_in_order(lines)
        slices = [head.slice for head in heads]
        check_filled((len(slices), self.coils, self.grid.rows, *self.grid.shape[1:]), lines)
        kspace, mask = fill(self.grid, lines, slices, self.repeats.load)
        geometry, notes = locate(self.scan, heads, self.grid, self.encoding)
        frequencies = np.fft.fftshift(np.fft.fftfreq(self.grid.rows, 1 / self.grid.shape[0])).round()
        low, high = lines[0].reach()
        echo = fill_echo(kspace, (low <= frequencies) & (frequencies <= high)) if self.grid.is_3d else None
        calibration = self._calibration(lines, slices)
        if calibration is not None:
            source = (
                "its separate reference scan" if self.reference_grid else "the lines of other volumes too"
            )
            notes.append(f"Coil maps are calibrated on {source}.")
        notes += self.repeats.notes()
        noise = list(self.scan.load(self.scan.having(Role.NOISE)))
        return Stored(
            kspace,
            replace(geometry, timing=timing),
            "kspace",
            mask,
            noise_scan=np.hstack(noise) if noise else None,
            calibration=calibration,
            notes=(*self.notes, *notes),
            volumes=len(self.series.volumes),
            read_volume=self.read,
            times=line_times(lines, self.grid, self.spacing),
            is_centred=True,
            echo=echo,
        )

    def _calibration(self, lines: list[Readout], slices: list[int]) -> np.ndarray | None:
        """k-space to estimate the coil maps from, unless the volume's own `lines` are to serve."""
        volume, grid = lines[0].frame(), self.reference_grid or self.grid
        if self.reference_grid:
            chosen = calibration_for(volume, self.reference, grid) or self.reference
        elif self.coils > 1 and not has_full_centre(lines, grid):
            chosen = calibration_for(volume, self.lines, grid) or []
        else:
            chosen = []
        if not chosen:
            return None
        key = (frozenset(readout.frame() for readout in chosen), *slices)
        if key not in self._calibrations:  # frames that share their calibration do not each read the file
            self._calibrations = {key: fill(grid, chosen, slices, self.repeats.load)[0]}
        return self._calibrations[key].copy()

    def _describe(self) -> list[str]:
        grid, notes = self.grid, []
        if grid.rows < grid.shape[0]:
            notes.append(f"Removed the readout's oversampling, from {grid.shape[0]} samples to {grid.rows}.")
        places = {(readout.place(), readout.shot) for readout in self.lines}
        if len(places) < len(self.lines):
            notes.append(f"Averaged {len(self.lines)} readouts into {len(places)} lines.")
        if grid.is_3d:
            notes.append("It is encoded in 3-D: the slices lie across the readout, which was transformed.")
        return notes


def _evened(scan: RawScan, first: Readout) -> RawScan:
    """With the samples that its header puts on the gradient's ramps at even steps."""
    encoding = scan.encodings[first.encoding]
    if (gradient := encoding.ramps) is None:
        return scan

    def load(readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
        for r, samples in zip(readouts, scan.load(readouts), strict=True):
            is_even = r.is_even or r.role is Role.NOISE or r.length != first.length
            is_even = is_even or scan.encodings[r.encoding].ramps is None
            yield samples if is_even else gradient.evened(samples, encoding.turns(r) * scan.is_conjugate)

    return replace(scan, load=load, notes=(ramps.NOTE, *scan.notes))


def _main_encoding(scan: RawScan) -> tuple[RawScan, list[Readout]]:
    """The scan without the image lines of any but the first encoding that has some, and that one's lines."""
    lines = scan.having(Role.IMAGE)
    if not lines:
        raise InputError("it holds no imaging lines")
    if max(readout.encoding for readout in [*lines, *scan.having(Role.CALIBRATION)]) >= len(scan.encodings):
        raise InputError("its lines belong to an encoding that its header does not have")
    first = min(readout.encoding for readout in lines)
    own = [readout for readout in lines if readout.encoding == first]
    if len(own) < len(lines):
        kept = [r for r in scan.readouts if r.role is not Role.IMAGE or r.encoding == first]
        note = f"Read encoding {first}, and left out {len(lines) - len(own)} lines of other encodings."
        scan = replace(scan, readouts=kept, notes=(*scan.notes, note))
    return scan, own
