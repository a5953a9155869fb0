"""How a setting is declared: its type with its limits, its default and its meaning, in one place.

The checks and the manual's reference are both made from these declarations.
"""

from collections.abc import Iterator
from dataclasses import field, fields, is_dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

from msgspec import Meta

from loa_tf.settings.masks import MAX_SEED

Value = TypeVar("Value")

LARGEST = 1e38  # within float32


def whole(least: int, most: int) -> Meta:
    """The limits of an `int`. The `description` of any limits completes "it must be ..."."""
    return Meta(ge=least, le=most, description=f"a whole number from {least} to {most}")


Amount = Annotated[float, Meta(ge=0, lt=LARGEST, description="a finite number of at least 0")]
Positive = Annotated[float, Meta(gt=0, lt=LARGEST, description="a finite number above 0")]
Fraction = Annotated[float, Meta(gt=0, lt=1, description="a number above 0 and below 1")]
Seed = Annotated[int, whole(0, MAX_SEED)]


def allowed(kind: Any) -> str:
    """A type in words."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return parts[1].description
    if origin is Literal:
        return f"one of {', '.join(map(str, parts))}"
    if origin is tuple:
        return f"a list of {'one or more' if parts[-1] is ... else len(parts)}, each {allowed(parts[0])}"
    return (
        f'{allowed(parts[0])}, or "none"' if parts else {bool: "true or false", str: "text in quotes"}[kind]
    )


def setting(default: Value, meaning: str) -> Value:
    """A field of a settings dataclass."""
    return field(default=default, metadata={"meaning": meaning})


class Setting(NamedTuple):
    """One setting of a section, with the value that it has there."""

    key: str  # such as "network.rho"
    value: Any
    meaning: str
    kind: Any


def walk(section: Any, prefix: str = "") -> Iterator[Setting]:
    """Every setting of a dataclass, and of the sections inside it."""
    for each in fields(section):
        value = getattr(section, each.name)
        if is_dataclass(value):
            yield from walk(value, f"{prefix}{each.name}.")
        else:
            yield Setting(prefix + each.name, value, each.metadata["meaning"], each.type)
