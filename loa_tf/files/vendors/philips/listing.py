"""The text of a Philips .list file: general values on lines that start with a dot, and a table of vectors."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from loa_tf._support.errors import InputError

USED = ("STD", "NOI")  # image lines and noise; the others are rejected lines, navigators and corrections
LARGEST = 2**31


class Vector(NamedTuple):
    """A row of the table, under the file's own column names. `size` and `offset` are in bytes."""

    typ: str
    mix: int
    dyn: int
    card: int
    echo: int
    loca: int
    chan: int
    extr1: int
    extr2: int
    ky: int
    kz: int
    unused: int
    aver: int
    sign: int
    rf: int
    grad: int
    rtop: int  # milliseconds since the heart's trigger
    size: int
    offset: int


@dataclass(frozen=True)
class Listing:
    """The general values by name, mix, echo and location, and the vectors in the file's order."""

    general: dict[tuple[str, int, int, int], list[float]]
    vectors: list[Vector]

    def values(self, name: str, vector: Vector) -> list[float] | None:
        """Those that hold for a vector. A value that does not depend on a counter is listed under 0."""
        mix, echo = vector.mix, vector.echo
        keys = (mix, echo, vector.loca), (mix, echo, 0), (mix, 0, 0), (0, 0, 0)
        return next((self.general[name, *key] for key in keys if (name, *key) in self.general), None)

    def number(self, name: str, vector: Vector) -> float:
        """A single value, or 0."""
        return (self.values(name, vector) or [0])[0]

    def span(self, name: str, vector: Vector) -> tuple[int, int]:
        """The lowest and highest of a range, or (0, 0)."""
        ends = self.values(name, vector) or [0]
        return int(min(ends)), int(max(ends))


def parse_list(text: str, available: int) -> Listing:
    """Parse a list whose .data file has `available` bytes."""
    listing = Listing({}, [])
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        try:
            if words[:1] == ["."] and (entry := _general(line)):
                listing.general[entry[0]] = entry[1]
            elif words and words[0] in USED:
                counters = [int(word) for word in words[1:16]] + [int(words[17]) if len(words) > 20 else 0]
                if len(words) < 18 or max(map(abs, counters)) >= LARGEST:
                    raise ValueError
                listing.vectors.append(Vector._make([words[0], *counters, int(words[-2]), int(words[-1])]))
        except ValueError:
            raise InputError(
                f"line {number} of its list cannot be understood: {line.strip()!r:.60}"
            ) from None
    if any(vector.size < 8 or vector.size % 8 or vector.offset < 0 for vector in listing.vectors):
        raise InputError("its list has vectors that are not made of complex numbers")
    ends = (vector.offset + vector.size for vector in listing.vectors)
    needed = max(max(ends, default=0), sum(vector.size for vector in listing.vectors))
    if needed > available:
        raise InputError(f"its .data file is truncated: it has {available:,} bytes, and its list needs more")
    return listing


def _general(line: str) -> tuple[tuple[str, int, int, int], list[float]] | None:
    """The key and values of a line such as `. 0 0 0 kx_range : -232 231`, if they are numbers."""
    label, _, text = line.partition(":")
    _, mix, echo, location, *name = label.split()
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        return None
    is_usable = values and all(math.isfinite(value) and abs(value) < LARGEST for value in values)
    return ((" ".join(name), int(mix), int(echo), int(location)), values) if is_usable else None
