"""A mask as users name it: a spec such as `radial:20`, or a file. `physics/masks.py` draws the specs."""

import os
import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Literal, get_args

from loa_tf._support.errors import InputError

Family = Literal["radial", "cartesian", "poisson"]  # the kinds of sampling that a model tells apart

FAMILIES: tuple[Family, ...] = get_args(Family)
PATTERNS: dict[str, Family] = {
    "radial": "radial",
    "cartesian": "cartesian",
    "poisson": "poisson",
    "equispaced": "cartesian",
    "fastmri-random": "cartesian",
}
CENTRE, MOST_SPACING = 24, 16  # of a scanner's mask: its full lines by default, and its largest R on an axis
MAX_SIDE = 2048
MAX_SEED = 2**32 - 1

_SPEC = re.compile(r"([a-z_-]+) *: *([0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+) *(%?)")
_REGULAR = re.compile(
    r"(?:uniform:|caipi:(?P<rows>[0-9]{1,4})[x×])(?P<columns>[0-9]{1,4})(?P<options>(?:,[a-z]+=[^,=]{1,20})*)"
)
_VALUES = {"shift": "[0-9]{1,4}", "centre": "[0-9]{1,4}", "partial": r"[0-9]+/0*[1-9][0-9]*|[01]?\.?[0-9]+"}


@dataclass(frozen=True)
class RegularSpec:
    """A scanner's mask: every `rows`-th row and `columns`-th column, about a full centre."""

    pattern: Literal["uniform", "caipi"]
    rows: int
    columns: int
    shift: int  # along the columns, from each measured row to the next
    centre: int = CENTRE
    partial: Fraction = Fraction(1)  # the share of the columns that partial Fourier keeps

    @property
    def family(self) -> Family:
        return "cartesian" if self.rows == 1 and not self.shift else "poisson"

    @property
    def factor(self) -> int:
        """R, as a console shows it. The true acceleration differs, by the centre and partial Fourier."""
        return self.rows * self.columns

    @property
    def options(self) -> str:
        """Those that are not the default, each after a comma."""
        eighths = 8 * self.partial
        partial = f"{eighths}/8" if eighths.denominator == 1 else self.partial
        return (
            f",shift={self.shift}" * (self.pattern == "caipi" and self.shift != 1 % self.columns)
            + f",centre={self.centre}" * (self.centre != CENTRE)
            + f",partial={partial}" * (self.partial < 1)
        )

    def __str__(self) -> str:
        return f"{self.pattern}:{f'{self.rows}x' * (self.pattern == 'caipi')}{self.columns}{self.options}"


@dataclass(frozen=True)
class MaskSpec:
    """One of `PATTERNS`, and the percentage of k-space to measure."""

    pattern: str
    percent: float

    @property
    def family(self) -> Family:
        """The kind of sampling: every pattern of whole columns is Cartesian."""
        return PATTERNS[self.pattern]

    def __str__(self) -> str:
        number = f"{self.percent:.6f}".rstrip("0").rstrip(".")
        return f"{self.pattern}:{number}{'%' if self.percent < 1 else ''}"


def parse_mask(text: str) -> MaskSpec | RegularSpec:
    """Read `uniform:3`, `radial:20`, `Radial:20%` or `radial:0.2`. A bare number below 1 is a fraction."""
    plain = " ".join(text.lower().split())
    if match := _REGULAR.fullmatch(re.sub(r" ?([:,=/x×]) ?", r"\1", plain)):
        return _regular(text, match)
    match = _SPEC.fullmatch(plain)
    if not match or (pattern := match[1].replace("_", "-")) not in PATTERNS:
        raise InputError(
            f"{text!r} is not a mask: write radial:20, cartesian:20, poisson:20, equispaced:25 or "
            "fastmri-random:25 (percent of k-space), or uniform:R[,centre=N][,partial=6/8] or "
            "caipi:RxR[,shift=N][,centre=N] (whole numbers)"
        )
    number = float(match[2])
    percent = round(100 * number if number < 1 and not match[3] else number, 6)
    if not 0 < percent <= 100:
        raise InputError(f"mask {text!r}: the percentage must be above 0 and at most 100")
    return MaskSpec(pattern, percent)


def _regular(text: str, match: re.Match[str]) -> RegularSpec:
    is_caipi, rows, columns = bool(match["rows"]), int(match["rows"] or 1), int(match["columns"])
    names, given = [*_VALUES][not is_caipi :], dict[str, Fraction]()
    for name, value in re.findall(",([a-z]+)=([^,]+)", match["options"].replace("center", "centre")):
        if name in given or name not in names or not re.fullmatch(_VALUES[name], value):
            raise InputError(
                f"mask {text!r}: {name}={value} cannot be used; give each of {', '.join(names)} at most "
                "once, as in centre=16,partial=6/8"
            )
        given[name] = Fraction(value)
    if not (1 <= rows <= MOST_SPACING and 1 <= columns <= MOST_SPACING):
        raise InputError(f"mask {text!r}: R is the spacing of the lines, from 1 to {MOST_SPACING}")
    if (shift := int(given.get("shift", is_caipi % columns))) >= columns:
        raise InputError(f"mask {text!r}: the shift must be less than the columns' spacing, {columns}")
    if not 0.5 < (partial := given.get("partial", Fraction(1))) <= 1:
        raise InputError(f"mask {text!r}: partial Fourier keeps more than 4/8 of the lines, and at most 8/8")
    centre = int(given.get("centre", CENTRE))
    return RegularSpec("caipi" if is_caipi else "uniform", rows, columns, shift, centre, partial)


def mask_name(text: str | Path) -> str:
    """The name of a mask's task: the spec in its one spelling, or the file's name."""
    return Path(text).name if is_mask_file(text) else str(parse_mask(str(text)))


def is_mask_file(text: str | Path) -> bool:
    """Whether this is a file, or is meant as one: it ends in an extension."""
    return os.path.isfile(text) or bool(re.search(r"\.[A-Za-z]\w*$", str(text)))
