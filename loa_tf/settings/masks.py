"""A mask as users name it: a spec such as `radial:20`, or a file. `physics/masks.py` draws the specs."""

import os
import re
from dataclasses import dataclass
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
MAX_SIDE = 2048
MAX_SEED = 2**32 - 1

_SPEC = re.compile(r"([a-z_-]+) *: *([0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+) *(%?)")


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


def parse_mask(text: str) -> MaskSpec:
    """Read `radial:20`, `Radial:20%` or `radial:0.2`. A bare number below 1 is a fraction."""
    match = _SPEC.fullmatch(text.strip().lower())
    if not match or (pattern := match[1].replace("_", "-")) not in PATTERNS:
        raise InputError(
            f"{text!r} is not a mask: write radial:20, cartesian:20, poisson:20, equispaced:25 or "
            "fastmri-random:25 (percent of k-space)"
        )
    number = float(match[2])
    percent = round(100 * number if number < 1 and not match[3] else number, 6)
    if not 0 < percent <= 100:
        raise InputError(f"mask {text!r}: the percentage must be above 0 and at most 100")
    return MaskSpec(pattern, percent)


def mask_name(text: str | Path) -> str:
    """The name of a mask's task: the spec in its one spelling, or the file's name."""
    return Path(text).name if is_mask_file(text) else str(parse_mask(str(text)))


def is_mask_file(text: str | Path) -> bool:
    """Whether this is a file, or is meant as one: it ends in an extension."""
    return os.path.isfile(text) or bool(re.search(r"\.[A-Za-z]\w*$", str(text)))
