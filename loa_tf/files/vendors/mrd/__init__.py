"""ISMRMRD raw data: an XML header and a record for each readout, in an HDF5 group or as a stream."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.limits import MAX_DEFLATION, MAX_LINES
from loa_tf.files.raw import Encoding, RawScan, Readout, Role, sort
from loa_tf.files.raw.checks import are_parallel
from loa_tf.files.raw.grid import Load
from loa_tf.files.raw.lines import on_grid
from loa_tf.files.raw.non_cartesian import OFF_GRID
from loa_tf.files.raw.readouts import TICK
from loa_tf.files.raw.volumes import add_free_counters
from loa_tf.files.records import Request, Stored
from loa_tf.files.vendors.mrd import stream
from loa_tf.files.vendors.mrd.header import Header, parse_header
from loa_tf.files.vendors.pulseq import as_played

COUNTERS = ("echo", "phase", "repetition", "set", "user")
# These tell volumes apart only if they count diffusion encodings.
REPEATING = ("average", "segment")
BATCH = 256  # records read in one call

# The standard's numbers of an acquisition's flags, which count from 1.
NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSE, PHASE_CORRECTION = 19, 20, 21, 22, 24
SURFACE_COIL = 29
UNUSED = (23, 26, 27, 28, 30, 31)  # navigation, feedback, dummy and phase-stabilisation scans


def read(path: Path, request: Request) -> Stored:
    """A stream. The HDF5 form is found by `arrays.hdf5`, which calls `read_group`."""
    xml, heads, trajectories, starts = stream.index(path)
    load = partial(stream.load, path.absolute(), starts)
    return _sorted(path, _readouts(heads, trajectories), load, parse_header(xml), request)


def is_measurement(dataset: h5py.Dataset) -> bool:
    """Whether the dataset holds readouts. Waveforms have a `head` too, but no trajectory."""
    return {"head", "traj", "data"} <= set(dataset.dtype.names or ())


def choose_measurement(datasets: dict[str, h5py.Dataset]) -> tuple[str, list[Readout]]:
    """The one group that holds an image, and its readouts."""
    found = {name: _readouts(*_without_samples(dataset)) for name, dataset in datasets.items()}
    counts = {name: sum(r.role is Role.IMAGE for r in readouts) for name, readouts in found.items()}
    imaging = [name for name in found if counts[name]] or list(found)[:1]
    if len(imaging) > 1:
        listing = ", ".join(f"{name} ({counts[name]} lines)" for name in imaging)
        raise InputError(f"it holds several measurements: {listing}; choose one with {option('variable')}")
    return imaging[0], found[imaging[0]]


def read_group(dataset: h5py.Dataset, readouts: list[Readout], header: Header, request: Request) -> Stored:
    """A measurement of an HDF5 file, which is opened again when samples are needed."""
    path = Path(dataset.file.filename)
    return _sorted(path, readouts, partial(_load, path.absolute(), dataset.name), header, request)


def _sorted(path: Path, readouts: list[Readout], load: Load, header: Header, request: Request) -> Stored:
    if not any(readout.role is Role.IMAGE for readout in readouts):  # a reference scan by itself is an image
        readouts = [replace(r, role=Role.IMAGE) if r.role is Role.CALIBRATION else r for r in readouts]
    tick = TICK if header.is_siemens else 0  # the standard gives time stamps no unit
    for readout in readouts:
        readout.clock, readout.since_trigger = tick * readout.clock, tick * readout.since_trigger
        readout.volume += (getattr(readout, header.diffusion) if header.diffusion in REPEATING else 0,)
    scan = as_scan(readouts, load, (*COUNTERS, "diffusion"), header)
    is_bare = header.is_pulseq and header.is_siemens and all(r.trajectory is None for r in readouts)
    return sort(as_played(scan, path, request, is_bare) or _by_points(scan) or scan, request)


def as_scan(readouts: list[Readout], load: Load, counters: tuple[str, ...], header: Header) -> RawScan:
    """Readouts under an ISMRMRD header."""
    lines = [r for r in readouts if r.role is Role.IMAGE and r.encoding < len(header.encodings)]
    lengths = {readout.encoding: readout.length for readout in reversed(lines)}
    encodings = [_widened(encoding, lengths.get(n, 0)) for n, encoding in enumerate(header.encodings)]
    for readout in readouts:  # its points say where its samples lie
        readout.is_even = readout.trajectory is not None and readout.trajectory.shape[1] > 1
    scan = RawScan(readouts, encodings, load, counters, times=header.times, is_conjugate=header.is_siemens)
    return replace(scan, is_diffusion=header.diffusion is not None, exam=header.exam, table=header.table)


def _widened(encoding: Encoding, length: int) -> Encoding:
    """An echo-planar readout spans the matrix whatever its length, as headers leave out the oversampling."""
    if not (encoding.trajectory == "epi" or encoding.ramps) or not 0 < encoding.matrix[0] < length:
        return encoding
    field = encoding.field[0] * length / encoding.matrix[0]
    return replace(encoding, matrix=(length, *encoding.matrix[1:]), field=(field, *encoding.field[1:]))


def _by_points(scan: RawScan) -> RawScan | None:
    """Parallel lines placed by their stored points, unless the header and the flags say all of that."""
    lines = scan.having(Role.IMAGE)
    paths = [r.trajectory for r in lines if r.trajectory is not None and r.trajectory.shape[1] > 1]
    if not lines or len(paths) < len(lines) or lines[0].encoding >= len(scan.encodings):
        return None
    encoding = scan.encodings[lines[0].encoding]
    turned = {(path[0, 0] > path[-1, 0]) != r.is_reversed for r, path in zip(lines, paths, strict=True)}
    is_plain = encoding.trajectory == "cartesian" and len(turned) == 1 and not encoding.ramps
    if is_plain or encoding.trajectory in OFF_GRID or not are_parallel(lines):
        return None
    reach = np.max([np.abs(path[:, :3]).max(axis=0) for path in paths], axis=0)
    cycles = [n / 2 / float(edge) if edge > 0 else 0 for n, edge in zip(encoding.matrix, reach, strict=False)]
    if len({readout.partition for readout in lines}) > 1 and not any(cycles[2:]):
        return None
    whole = replace(
        encoding, image_field=(*encoding.field[:2], encoding.thickness() * max(encoding.matrix[2], 1))
    )
    if (placed := on_grid(scan, cycles, whole)) is None:
        return None
    shown = {"image_matrix": encoding.image_matrix, "image_field": encoding.image_field}
    encodings = [replace(own, **shown) for own in placed.encodings]  # type: ignore[arg-type]
    return replace(
        placed, encodings=encodings, notes=("Its lines were placed by their stored points.", *placed.notes)
    )


def _readouts(heads: np.ndarray, trajectories: Sequence[np.ndarray] | np.ndarray) -> list[Readout]:
    directions = np.stack([heads[name] for name in ("read_dir", "phase_dir", "slice_dir")], axis=1)
    names = ("flags", "active_channels", "number_of_samples", "center_sample", "encoding_space_ref")
    values = [heads[name].tolist() for name in (*names, "discard_pre", "discard_post", "position")]
    steps = ("kspace_encode_step_1", "kspace_encode_step_2", "slice", "contrast", *COUNTERS[1:4])
    rows = zip(*values, *(heads["idx"][name].tolist() for name in steps), strict=True)
    averages, clocks = heads["idx"]["average"].tolist(), heads["acquisition_time_stamp"].tolist()
    triggers, segments = heads["physiology_time_stamp"][:, 0].tolist(), heads["idx"]["segment"].tolist()
    readouts, flagged = [], []
    for address, row in enumerate(rows):
        flags, coils, length, echo, encoding, before, after, position, line, partition, number, *volume = row
        if (role := _role(flags)) is None:
            continue
        path = trajectories[address]
        is_reversed = _has(flags, REVERSE)
        middle = length - 1 - length // 2 if is_reversed else length // 2
        readout = Readout(
            address,
            role,
            coils,
            length,
            echo or middle,  # writers that do not know it leave it at 0
            line,
            partition,
            number,
            tuple(volume),
            encoding,
            is_reversed,
            (before, after),
            position,
            directions[address],
            path.reshape(length, -1) if len(path) >= length > 0 else None,
            averages[address],
            clocks[address],
            triggers[address],
            segment=segments[address],
            dwell=1e-6 * float(heads["sample_time_us"][address]),
        )
        readouts.append(readout)
        if _has(flags, SURFACE_COIL) and role is Role.IMAGE:
            flagged.append(readout)
    readouts = _without_coil_scan(readouts, set(flagged))
    counters = heads["idx"][[readout.address for readout in readouts]]
    add_free_counters(readouts, counters["user"].tolist())
    return readouts


def _without_coil_scan(readouts: list[Readout], flagged: set[Readout]) -> list[Readout]:
    """Flag 29 marks a scan of the coils' shading, but Siemens' converter gives it to lines of the image.

    The flagged lines are a scan of their own if they repeat the others, or are of another kind.
    """
    others = [r for r in readouts if r.role is Role.IMAGE and r not in flagged] if flagged else []
    places, kinds = (
        {(r.place(), r.average) for r in others},
        {(r.encoding, r.coils, r.length) for r in others},
    )
    if others and any(
        (r.place(), r.average) in places or (r.encoding, r.coils, r.length) not in kinds for r in flagged
    ):
        return [readout for readout in readouts if readout not in flagged]
    return readouts


def _without_samples(dataset: h5py.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The records' heads and trajectories, if the file is long enough for what they claim."""
    stored = dataset.id.get_storage_size() * (MAX_DEFLATION if dataset.compression else 1)
    available = dataset.file.id.get_filesize()
    if dataset.size * dataset.dtype["head"].itemsize > stored or dataset.id.get_storage_size() > available:
        raise InputError(f"it claims {dataset.size:,} lines, and does not store them")
    if dataset.size > MAX_LINES:
        raise InputError(f"it has {dataset.size:,} lines, and the limit is {MAX_LINES:,}")
    heads, trajectories = np.empty(len(dataset), dataset.dtype["head"]), np.empty(len(dataset), object)
    for start in range(0, len(dataset), BATCH):  # asked for one field, HDF5 reads all and never frees them
        records = dataset[start : start + BATCH]
        heads[start : start + BATCH], trajectories[start : start + BATCH] = records["head"], records["traj"]
    numbers = 2 * heads["active_channels"].astype(float) + heads["trajectory_dimensions"]
    if 4 * numbers @ heads["number_of_samples"] > available:
        raise InputError("its lines claim more samples than it stores")
    return heads, trajectories


def _role(flags: int) -> Role | None:
    if _has(flags, NOISE):
        return Role.NOISE
    if _has(flags, PHASE_CORRECTION):
        return None if _has(flags, CALIBRATION) else Role.NAVIGATOR
    if _has(flags, *UNUSED):
        return None
    return (
        Role.CALIBRATION
        if _has(flags, CALIBRATION) and not _has(flags, CALIBRATION_AND_IMAGING)
        else Role.IMAGE
    )


def _has(flags: int, *numbers: int) -> bool:
    return any(flags >> (number - 1) & 1 for number in numbers)


def _load(path: Path, name: str, readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
    with h5py.File(path, "r") as file:
        dataset = file[name]
        for start in range(0, len(readouts), BATCH):
            batch = readouts[start : start + BATCH]
            addresses = sorted({readout.address for readout in batch})
            data = dict(zip(addresses, dataset[addresses]["data"], strict=True))
            for readout in batch:
                numbers = data[readout.address].astype(np.float32, copy=False)
                if numbers.size != 2 * readout.coils * readout.length:
                    raise InputError(
                        f"readout {readout.address} does not hold the samples that its head claims"
                    )
                yield numbers.view(np.complex64).reshape(readout.coils, readout.length)
