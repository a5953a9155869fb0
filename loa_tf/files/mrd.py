"""ISMRMRD raw data: in each group of an HDF5 file, an XML header and one record for each readout."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import MAX_DEFLATION, MAX_LINES
from loa_tf.files.raw import Encoding, RawScan, Readout, Role

COUNTERS = ("contrast", "phase", "repetition", "set")
BATCH = 256  # records read in one call

# The standard's numbers of an acquisition's flags, which count from 1.
NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSE, PHASE_CORRECTION = 19, 20, 21, 22, 24
UNUSED = (
    23,
    26,
    27,
    28,
    29,
    30,
    31,
)  # navigation, feedback, dummy, surface-coil and phase-stabilisation scans


def is_measurement(dataset: h5py.Dataset) -> bool:
    """Whether the dataset holds readouts. Waveforms have a `head` too, but no trajectory."""
    return {"head", "traj", "data"} <= set(dataset.dtype.names or ())


def choose_measurement(datasets: dict[str, h5py.Dataset]) -> tuple[str, list[Readout]]:
    """The one group that holds an image, and its readouts."""
    found = {name: _readouts(dataset) for name, dataset in datasets.items()}
    counts = {name: sum(r.role is Role.IMAGE for r in readouts) for name, readouts in found.items()}
    imaging = [name for name in found if counts[name]] or list(found)[:1]
    if len(imaging) > 1:
        listing = ", ".join(f"{name} ({counts[name]} lines)" for name in imaging)
        raise InputError(f"it holds several measurements: {listing}; choose one with --variable")
    return imaging[0], found[imaging[0]]


def describe(
    path: Path, dataset: h5py.Dataset, readouts: list[Readout], encodings: list[Encoding]
) -> RawScan:
    """A measurement as a raw scan, which opens the file again when it needs samples."""
    if not any(readout.role is Role.IMAGE for readout in readouts):  # a reference scan by itself is an image
        readouts = [replace(r, role=Role.IMAGE) if r.role is Role.CALIBRATION else r for r in readouts]
    return RawScan(readouts, encodings, partial(_load, path.absolute(), dataset.name), COUNTERS)


def _readouts(dataset: h5py.Dataset) -> list[Readout]:
    heads, trajectories = _without_samples(dataset)
    directions = np.stack([heads[name] for name in ("read_dir", "phase_dir", "slice_dir")], axis=1)
    names = ("flags", "active_channels", "number_of_samples", "center_sample", "encoding_space_ref")
    values = [heads[name].tolist() for name in (*names, "discard_pre", "discard_post", "position")]
    steps = ("kspace_encode_step_1", "kspace_encode_step_2", "slice", *COUNTERS)
    rows = zip(*values, *(heads["idx"][name].tolist() for name in steps), strict=True)
    readouts = []
    for address, row in enumerate(rows):
        flags, coils, length, echo, encoding, before, after, position, line, partition, number, *volume = row
        if (role := _role(flags)) is None:
            continue
        path = trajectories[address]
        is_reversed = _has(flags, REVERSE)
        middle = length - 1 - length // 2 if is_reversed else length // 2
        readouts.append(
            Readout(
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
            )
        )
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
