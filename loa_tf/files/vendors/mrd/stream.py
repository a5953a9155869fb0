"""The streamed form of ISMRMRD: a row of messages, each a number for its kind and then its content."""

import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import MAX_LINES
from loa_tf.files.raw import Readout

CONFIG_FILE, CONFIG, HEADER, CLOSE, TEXT = range(1, 6)
ACQUISITION, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
ITEM_BYTES = (0, 2, 2, 4, 4, 4, 8, 8, 16)  # by the standard's number of a type
STEPS = "kspace_encode_step_1 kspace_encode_step_2 average slice contrast phase repetition set segment"
FIELDS = {  # those of a readout's head that are used, each with its type and its offset
    "flags": ("<u8", 2),
    "acquisition_time_stamp": ("<u4", 18),
    "physiology_time_stamp": ("<3u4", 22),
    "number_of_samples": ("<u2", 34),
    "active_channels": ("<u2", 38),
    "discard_pre": ("<u2", 168),
    "discard_post": ("<u2", 170),
    "center_sample": ("<u2", 172),
    "encoding_space_ref": ("<u2", 174),
    "trajectory_dimensions": ("<u2", 176),
    "sample_time_us": ("<f4", 178),
    **{
        name: ("<3f4", 182 + 12 * n)
        for n, name in enumerate(("position", "read_dir", "phase_dir", "slice_dir"))
    },
    "idx": ([*((name, "<u2") for name in STEPS.split()), ("user", "<8u2")], 242),
}
HEAD, HEAD_BYTES = np.dtype(FIELDS), 340  # type: ignore[call-overload]


def index(path: Path) -> tuple[bytes, np.ndarray, list[np.ndarray], list[int]]:
    """The header, and each readout's head, its trajectory, and where its samples start."""
    xml, heads, trajectories, starts, size = b"", list[bytes](), [], [], path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < size and (kind := _numbers(file, "H")[0]) != CLOSE and len(heads) <= MAX_LINES:
            if kind == ACQUISITION:
                heads.append(file.read(HEAD_BYTES)[: HEAD.itemsize])
                length, coils, dimensions = struct.unpack_from("<34xH2xH136xH", heads[-1])
                trajectories.append(np.frombuffer(file.read(min(4 * length * dimensions, size)), "<f4"))
                starts.append(file.tell())
            rest = 8 * length * coils if kind == ACQUISITION else _length(file, kind)
            if file.tell() + rest > size:
                raise InputError(f"it is truncated after {len(heads):,} readouts")
            if kind == HEADER:
                xml = file.read(rest)
            else:
                file.seek(rest, 1)
    if not xml or len(heads) > MAX_LINES:
        raise InputError(f"an ISMRMRD stream must have a header, and at most {MAX_LINES:,} readouts")
    if kind != CLOSE:
        warnings.warn(f"{path.name} has no end mark: the scan was stopped, or it is cut short.", stacklevel=2)
    return xml, np.frombuffer(b"".join(heads), HEAD), trajectories, starts


def load(path: Path, starts: list[int], readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
    """As `RawScan.load`."""
    with path.open("rb") as file:
        for readout in readouts:
            file.seek(starts[readout.address])
            yield np.fromfile(file, "<c8", readout.coils * readout.length).reshape(-1, readout.length)


def _length(file: BinaryIO, kind: int) -> int:
    """The bytes that are left of a message, once those that tell it are read."""
    if kind in (CONFIG_FILE, CONFIG, HEADER, TEXT):
        return 1024 if kind == CONFIG_FILE else _numbers(file, "I")[0]
    if kind == WAVEFORM:
        return 4 * math.prod(_numbers(file, "28x2H8x"))
    if kind == IMAGE:
        item, *shape, attributes = _numbers(file, "2xH12x3H12xH162xQ")
        return attributes + ITEM_BYTES[item] * math.prod(shape)
    if kind == ARRAY:
        item, _, rank = _numbers(file, "3H")
        return ITEM_BYTES[item] * math.prod(_numbers(file, f"{rank}Q"))
    raise InputError(f"its ISMRMRD stream has a message of the unknown kind {kind}, and may be damaged")


def _numbers(file: BinaryIO, layout: str) -> tuple[int, ...]:
    return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))
