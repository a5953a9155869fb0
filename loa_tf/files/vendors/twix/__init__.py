"""Siemens raw data ("twix", .dat) from VB to XA, decoded by the optional library twixtools.

A file holds one or more measurements, each a protocol and then blocks: a header and a readout of all coils.
The blocks are walked here, since `twixtools.read_twix` prints, and never ends on some damaged files.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.raw import RawScan, Readout, Role, sort
from loa_tf.files.records import Request, Stored
from loa_tf.files.registry import is_twix
from loa_tf.files.vendors.pulseq import as_played
from loa_tf.files.vendors.twix.blocks import COUNTERS, BlockHeaders, Span, measurements, walk
from loa_tf.files.vendors.twix.protocol import Protocol


def read(path: Path, request: Request) -> Stored:
    """The last measurement, or the one whose number from 1 is `request.variable`."""
    if not is_twix(path):
        raise InputError("it is not Siemens raw data (twix), which is what a .dat file is taken to be")
    if find_spec("twixtools") is None:
        raise InputError("reading Siemens raw data needs one more library: pip install twixtools")
    with path.open("rb") as file:
        spans = measurements(file)
        number = _choose(spans, request.variable)
        span = spans[number]
        file.seek(span.start)
        protocol = Protocol(file.read(span.data - span.start))
        blocks = walk(file, span)
        scan = _describe(path.absolute(), span, protocol, blocks)
        notes = []
        if len(spans) > 1:
            others = f"{option('variable')} N reads another"
            notes = [f"Read measurement {number + 1} of {len(spans)} ({span.name}); {others}."]
            noise = [] if scan.having(Role.NOISE) else _earlier_noise(file, spans[:number], scan)
            scan = replace(scan, readouts=scan.readouts + noise)
    scan = as_played(scan, path, request, protocol.is_pulseq) or scan
    return sort(replace(scan, notes=(*notes, *scan.notes)), request)


def _choose(spans: list[Span], variable: str | None) -> int:
    """Those before the last are the scanner's own adjustments."""
    numbers = [str(number) for number in range(1, len(spans) + 1)]
    if variable is not None and variable not in numbers:
        listing = ", ".join(f"{number} ({span.name})" for number, span in zip(numbers, spans, strict=True))
        raise InputError(f"{option('variable', variable)} is not among its measurements: {listing}")
    return int(variable or len(spans)) - 1


def _describe(path: Path, span: Span, protocol: Protocol, blocks: BlockHeaders) -> RawScan:
    lines = [readout for readout in blocks.readouts if readout.role is Role.IMAGE]
    if not lines:
        raise InputError("it holds no imaging lines")
    encoding = protocol.encoding(lines, blocks.centres[Role.IMAGE])
    if "SLICE_ACCEL_REFSCAN" in blocks.flags:
        encoding = replace(encoding, bands=max(encoding.bands, 2))
    encodings = [encoding]
    if blocks.centres.get(Role.CALIBRATION, (0, 0)) not in ((0, 0), blocks.centres[Role.IMAGE]):
        encodings.append(replace(encoding, centre=blocks.centres[Role.CALIBRATION]))
        for readout in blocks.readouts:
            readout.encoding = int(readout.role is Role.CALIBRATION)
    if not blocks.is_complete:
        warnings.warn(
            f"{path.name} has no end mark: the scan was stopped, or the file is cut short.", stacklevel=2
        )
    if "RAWDATACORRECTION" in blocks.flags and not span.is_vd:
        warnings.warn(
            f"{path.name} asks for a gain correction of some lines, which is not applied.", stacklevel=2
        )
    return RawScan(
        blocks.readouts,
        encodings,
        partial(_load, path, span.is_vd),
        COUNTERS,
        times=protocol.times(),
        is_conjugate=True,
        is_diffusion=protocol.number("MeasYaps.sDiffusion.ulMode") > 1,
        exam=protocol.exam(),
        table=protocol.table(),
    )


def _earlier_noise(file: BinaryIO, spans: list[Span], scan: RawScan) -> list[Readout]:
    """From VD on, the noise scan is usually part of the adjustment of the coils' sensitivities."""
    coils = scan.having(Role.IMAGE)[0].coils
    for span in reversed(spans):
        if noise := [r for r in walk(file, span).readouts if r.role is Role.NOISE and r.coils == coils]:
            return noise
    return []


def _load(path: Path, is_vd: bool, readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
    from twixtools.mdb import Mdb

    with path.open("rb") as file:
        for readout in readouts:
            file.seek(readout.address)
            yield Mdb(file, is_vd).data
