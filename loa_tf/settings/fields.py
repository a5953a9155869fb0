"""How a setting is declared: its default, its meaning and its limits, in one place.

The checks and the manual's reference are both made from these declarations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Limits:
    """What a number must be, or each number of a list. `words` completes "it must be ..."."""

    words: str
    allows: Callable[[float], bool]


NOT_NEGATIVE = Limits("at least 0", lambda value: value >= 0)
POSITIVE = Limits("above 0", lambda value: value > 0)
FRACTION = Limits("above 0 and below 1", lambda value: 0 < value < 1)


def between(low: float, high: float) -> Limits:
    """Both ends are allowed."""
    return Limits(f"between {low} and {high}", lambda value: low <= value <= high)


def setting(default: Value, meaning: str, limits: Limits = NOT_NEGATIVE) -> Value:
    """A field of a settings dataclass. `limits` apply to numbers alone."""
    return field(default=default, metadata={"meaning": meaning, "limits": limits})


class Setting(NamedTuple):
    """One setting of a section, with the value that it has there."""

    key: str  # such as "network.rho"
    value: Any
    meaning: str
    limits: Limits


def walk(section: Any, prefix: str = "") -> Iterator[Setting]:
    """Every setting of a dataclass, and of the sections inside it."""
    for each in fields(section):
        value = getattr(section, each.name)
        if is_dataclass(value):
            yield from walk(value, f"{prefix}{each.name}.")
        else:
            yield Setting(prefix + each.name, value, each.metadata["meaning"], each.metadata["limits"])
