"""Philips raw data: complex vectors in a .data file, and a .list file of text that indexes them.

A vector is one readout of one coil. The list gives no field of view and no position.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.raw import Encoding, RawScan, Readout, Role, sort
from loa_tf.files.raw.lines import grid_size
from loa_tf.files.records import Request, Stored
from loa_tf.files.registry import sibling
from loa_tf.files.vendors.philips.listing import Listing, Vector, parse_list

COUNTERS = ("echo", "phase", "repetition", "set", "user", "second user")  # a mix is a set


def read(path: Path, request: Request) -> Stored:
    """Either file of the pair names both."""
    data, index = sibling(path, ".data"), sibling(path, ".list")
    for half in (data, index):
        if not half.is_file():
            raise InputError(f"Philips raw data is two files, and {half.name} is missing")
    listing = parse_list(index.read_text("latin1"), data.stat().st_size)
    _check(listing)
    groups = _by_readout(listing.vectors)
    readouts = [_readout(address, coils, listing) for address, coils in enumerate(groups)]
    first = next(coils[0] for coils in groups if coils[0].typ == "STD")
    notes = ["Its list gives no voxel size or position, and the slices are in the order of their numbers."]
    if any(_shift(listing, first)):
        notes.append("The image was moved to the centre, as its list's coordinate ranges say.")
    load = partial(_load, data.absolute(), groups, listing)
    scan = RawScan(readouts, [_encoding(listing, first)], load, COUNTERS, tuple(notes))
    scan = replace(scan, is_conjugate=True, knows_echoes=True, exam={"Manufacturer": "Philips"})
    return _with_scanner_s_phase(sort(scan, request))


def _with_scanner_s_phase(stored: Stored) -> Stored:
    """Conjugating the samples puts the image in its place, and negates its phase. This negates it again."""

    def mirrored(array: Any) -> Any:
        steps = [1 - n % 2 for n in stored.array.shape[-2:]]
        return None if array is None else np.roll(array[..., ::-1, ::-1], steps, (-2, -1)).conj()

    read_volume = stored.read_volume
    assert read_volume is not None
    return replace(
        stored,
        array=mirrored(stored.array),
        mask=mirrored(stored.mask) != 0,
        calibration=mirrored(stored.calibration),
        echo=None if stored.echo is None else np.roll(stored.echo[::-1], 1 - len(stored.echo) % 2),
        noise_scan=None if stored.noise_scan is None else stored.noise_scan.conj(),
        read_volume=lambda volume: _with_scanner_s_phase(read_volume(volume)),
    )


def _check(listing: Listing) -> None:
    lines = [vector for vector in listing.vectors if vector.typ == "STD"]
    if not lines:
        raise InputError("it holds no imaging lines")
    if len({vector.sign for vector in lines if vector.echo == lines[0].echo}) > 1:
        raise InputError("it is an echo-planar or GRASE scan, whose ghosts are not corrected for Philips")
    if listing.values("kx_range", lines[0]) is None or listing.values("ky_range", lines[0]) is None:
        raise InputError("its list has no kx_range and ky_range: it is not a Cartesian image")
    factor = np.prod([listing.number(f"{axis}-direction SENSE factor", lines[0]) or 1 for axis in "XYZ"])
    if factor > 1:
        raise InputError(
            f"it is a SENSE scan (factor {factor:g}), whose lines span a folded field, and the reference "
            "scan that would unfold it is not in the file"
        )


def _by_readout(vectors: list[Vector]) -> list[list[Vector]]:
    """The vectors of each readout, in the order of their coils."""
    repeats: dict[tuple[object, ...], int] = {}
    groups: dict[tuple[object, ...], list[Vector]] = {}
    for vector in vectors:
        key = ("NOI", vector.loca, vector.size) if vector.typ == "NOI" else vector._replace(chan=0, offset=0)
        repeats[key, vector.chan] = repeat = repeats.get((key, vector.chan), 0) + 1
        groups.setdefault((key, repeat), []).append(vector)
    return [sorted(group, key=lambda vector: vector.chan) for group in groups.values()]


def _readout(address: int, coils: list[Vector], listing: Listing) -> Readout:
    vector, length = coils[0], coils[0].size // 8
    if vector.typ == "NOI":
        return Readout(address, Role.NOISE, len(coils), length, 0)
    low, high = listing.span("kx_range", vector)
    if high - low + 1 != length:
        raise InputError(f"a line has {length} samples, and its kx_range runs from {low} to {high}")
    volume = (vector.echo, vector.card, vector.dyn, vector.mix, vector.extr1, vector.extr2)
    x, y, z = (_direction(listing, axis, vector) for axis in "XYZ")
    steps = y * vector.ky, z * vector.kz, vector.loca
    readout = Readout(address, Role.IMAGE, len(coils), length, -low, *steps, volume, is_reversed=x < 0)
    return replace(readout, average=vector.aver, since_trigger=max(vector.rtop, 0))


def _direction(listing: Listing, axis: str, vector: Vector) -> int:
    """A range that runs downwards mirrors the image, as in every other echo of a bipolar scan."""
    ends = listing.values(f"{axis}_range", vector) or [0]
    return -1 if ends[0] > ends[-1] else 1


def _encoding(listing: Listing, vector: Vector) -> Encoding:
    """The matrix that the list asks for, whose pixels are square, or the least that holds the ranges."""
    matrix, shown = [], []
    for axis in "XYZ":
        low, high = listing.span(f"k{axis.lower()}_range", vector)
        factor = listing.number(f"k{axis.lower()}_oversample_factor", vector) or 1
        matrix.append(max(grid_size(low, high), _length(listing, axis, vector)) if low < high else 1)
        shown.append(round(matrix[-1] / max(factor, 1)))
    return Encoding(tuple(matrix), image_matrix=tuple(shown), centre=(0, 0))


def _length(listing: Listing, axis: str, vector: Vector) -> int:
    """Of the transform along an axis, or 0 if the list does not say."""
    factor = listing.number(f"k{axis.lower()}_oversample_factor", vector) or 1
    return round(listing.number(f"{axis}-resolution", vector) * factor)


def _shift(listing: Listing, vector: Vector) -> list[float]:
    """Where the image's centre lies along each axis, as a share of the encoded field."""
    shares = []
    for axis in "XYZ":
        pixels = _length(listing, axis, vector)
        ends = listing.values(f"{axis}_range", vector)
        middle = (sum(ends) + (ends[0] < ends[-1])) // 2 if ends and pixels >= 1 else 0
        shares.append(middle / pixels if middle else 0)
    return shares


def _load(
    path: Path, groups: list[list[Vector]], listing: Listing, readouts: Sequence[Readout]
) -> Iterator[np.ndarray]:
    shifts: dict[tuple[int, ...], list[float]] = {}
    with path.open("rb") as file:
        for readout in readouts:
            coils = groups[readout.address]
            samples = np.empty((readout.coils, readout.length), "<c8")
            for row, vector in zip(samples, coils, strict=True):
                file.seek(vector.offset)
                file.readinto(row.data)
            if readout.role is Role.IMAGE:
                if (key := (coils[0].mix, coils[0].echo, coils[0].loca)) not in shifts:
                    shifts[key] = _shift(listing, coils[0])
                x, y, z = shifts[key]
                turns = x * (np.arange(readout.length) - readout.echo) + y * coils[0].ky + z * coils[0].kz
                samples *= np.exp(-2j * np.pi * turns)  # the ranges are those of a forward transform
            yield samples
