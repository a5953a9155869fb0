"""The layout of a Siemens raw file: its measurements, and the headers of their blocks."""

import ctypes
import os
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import MAX_LINES
from loa_tf.files.raw import Readout, Role
from loa_tf.files.raw.readouts import TICK
from loa_tf.files.raw.volumes import add_free_counters
from loa_tf.files.registry import begins_with_protocol

COUNTERS = ("echo", "phase", "repetition", "set", "user")
UNUSED = {
    "RTFEEDBACK",
    "HPFEEDBACK",
    "REFPHASESTABSCAN",
    "PHASESTABSCAN",
    "RETRO_DUMMYSCAN",
    "SLICE_ACCEL_REFSCAN",
    "noname60",  # not an image, by twixtools
}


@dataclass(frozen=True)
class Span:
    """Where a measurement's protocol starts, where its blocks start, and where they end."""

    start: int
    data: int
    end: int
    is_vd: bool  # the layout of VD, VE and XA, and not of VB
    name: str = ""


@dataclass
class BlockHeaders:
    """What the headers of a measurement's blocks say."""

    readouts: list[Readout] = field(default_factory=list)
    # The line and partition at zero frequency.
    centres: dict[Role, tuple[int, int]] = field(default_factory=dict)
    flags: set[str] = field(default_factory=set)  # that any block has
    is_complete: bool = False


def measurements(file: BinaryIO) -> list[Span]:
    """The file's measurements. VB has one, and no table of them."""
    from twixtools.hdr_def import MultiRaidFileHeader

    size = os.fstat(file.fileno()).st_size

    def span(start: int, length: int, is_vd: bool, name: str = "") -> Span:
        file.seek(min(start, size))
        data = start + int.from_bytes(file.read(4), "little")
        if not start + 8 <= data <= size:
            raise InputError("it is truncated within a protocol")
        return Span(start, data, min(start + length, size) if length else size, is_vd, name)  # XA may say 0

    file.seek(0)
    start = file.read(MultiRaidFileHeader.itemsize)
    if begins_with_protocol(start):
        return [span(0, size, is_vd=False)]
    if len(start) < MultiRaidFileHeader.itemsize:
        raise InputError("it is truncated within its table of measurements")
    table = np.frombuffer(start, MultiRaidFileHeader)[0]
    entries = table["entry"][: table["hdr"]["count_"]]
    return [
        span(
            int(entry["off_"]), int(entry["len_"]), True, entry["protName_"].split(b"\0")[0].decode("latin1")
        )
        for entry in entries
    ]


def walk(file: BinaryIO, span: Span) -> BlockHeaders:
    """Read the header of each block, up to the one that marks the end."""
    from twixtools.mdb import Mdb

    blocks, block, address = BlockHeaders(), Mdb(None, span.is_vd), span.data
    head, free = block.mdh, []
    while address < span.end:
        file.seek(address)
        is_whole = file.readinto(head) == ctypes.sizeof(head)  # type: ignore[attr-defined]
        flags = _flags(head.EvalInfoMask)
        if is_whole and "ACQEND" in flags:
            blocks.is_complete = True
            break
        with np.errstate(over="raise"):
            length = int(block.dma_len)
        if not is_whole or not ctypes.sizeof(head) <= length <= span.end - address:
            raise InputError(f"it is truncated or damaged after {len(blocks.readouts):,} readouts")
        blocks.flags |= flags
        if role := _role(flags):
            blocks.readouts.append(_readout(address, role, head, flags))
            blocks.centres.setdefault(role, (head.CenterLin, head.CenterPar))
            counter = head.Counter
            free.append((counter.Ida, counter.Idb, counter.Idc, counter.Idd, counter.Ide))
        if len(blocks.readouts) > MAX_LINES:
            raise InputError(f"it has more lines than the limit of {MAX_LINES:,}")
        address += length
    add_free_counters(blocks.readouts, free)
    return blocks


def _readout(address: int, role: Role, head: Any, flags: frozenset[str]) -> Readout:
    counter, place, length = head.Counter, head.SliceData.SlicePos, head.SamplesInScan
    echo, is_reversed = head.CenterCol or length // 2, "REFLECT" in flags
    return Readout(
        address,
        role,
        head.UsedChannels,
        length,
        length - 1 - echo if is_reversed else echo,  # Siemens counts after turning the readout round
        counter.Lin,
        counter.Par,
        counter.Sli,
        (counter.Eco, counter.Phs, counter.Rep, counter.Set),
        is_reversed=is_reversed,
        discard=(head.CutOff.Pre, head.CutOff.Post),
        position=(place.Sag, place.Cor, place.Tra),
        directions=_directions(*head.SliceData.Quaternion.tolist()),
        average=counter.Ave,
        clock=TICK * head.TimeStamp,
        since_trigger=TICK * head.PMUTimeStamp,
        segment=counter.Seg,
        is_even="SKIP_REGRIDDING" in flags,
    )


@lru_cache(maxsize=256)
def _directions(*quaternion: float) -> np.ndarray | None:
    """Those of the readout's, the lines' and the slice's gradient."""
    from twixtools.geometry import quat_to_rotmat

    norm = np.linalg.norm(quaternion)
    if not 0.9 < norm < 1.1:
        return None
    phase, read, normal = quat_to_rotmat(*np.divide(quaternion, norm)).T
    return np.array([read, phase, normal])


@lru_cache(maxsize=256)
def _flags(mask: int) -> frozenset[str]:
    from twixtools.mdh_def import mask_id

    return frozenset(name for bit, name in enumerate(mask_id) if mask >> bit & 1)


def _role(flags: frozenset[str]) -> Role | None:
    is_reference = "PATREFSCAN" in flags and "PATREFANDIMASCAN" not in flags
    if "SYNCDATA" in flags:
        return None
    if "NOISEADJSCAN" in flags:
        return Role.NOISE
    if "PHASCOR" in flags:
        return None if is_reference else Role.NAVIGATOR
    if flags & UNUSED:
        return None
    return Role.CALIBRATION if is_reference else Role.IMAGE
