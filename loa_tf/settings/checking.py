"""From what a file says to a checked section. Types and limits come from the fields' declarations."""

import difflib
import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from loa_tf._support.errors import InputError
from loa_tf.settings.fields import walk

Section = TypeVar("Section")

NOUNS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text in quotes"}


def checked(base: Section, settings: Any, name: str = "") -> Section:
    """Return the dataclass `base` with these settings changed, or raise an `InputError` that names the fault.

    `name` is what messages call the section.

    >>> from loa_tf.settings.config import NetworkConfig
    >>> checked(NetworkConfig(), {"phases": 5.0}, "network").phases
    5
    """
    prefix = f"{name}." if name else ""
    section = _merge(base, settings, prefix, [setting.key for setting in walk(base, prefix)])
    check_limits(section, prefix)
    return section


def check_limits(section: Any, prefix: str = "") -> None:
    """Refuse a number outside the limits of its field."""
    for key, value, _, limits in walk(section, prefix):
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, int | float) and not limits.allows(item):
                raise InputError(f"{key} must be {limits.words}, not {reprlib.repr(item)}")


def _merge(base: Any, settings: Any, prefix: str, keys: Sequence[str]) -> Any:
    if not isinstance(settings, Mapping):
        name = prefix.rstrip(".") or "the config"
        raise InputError(f"{name} must be a table of settings, not {reprlib.repr(settings)}")
    hints = get_type_hints(type(base))
    changes = {}
    for name, value in settings.items():
        if name not in hints:
            advice = _suggest(str(name), list(hints), keys)
            raise InputError(f"there is no setting {prefix + str(name)!r}; {advice}")
        if is_dataclass(hints[name]):
            changes[name] = _merge(getattr(base, name), value, f"{prefix}{name}.", keys)
        else:
            changes[name] = _convert(value, hints[name], prefix + name)
    return replace(base, **changes)


def _convert(value: Any, hint: Any, key: str) -> Any:
    """Give a parsed value its field's type, where nothing is lost by it."""
    origin, options = get_origin(hint), get_args(hint)
    if origin in (UnionType, Union):  # X | None; TOML has no null
        return None if value in (None, "none") else _convert(value, options[0], key)
    if origin is Literal:
        if value in options:
            return value
        wanted = f"one of {', '.join(options)}"
    elif origin is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        if items and (options[-1] is ... or len(items) == len(options)):
            return tuple(_convert(item, options[0], key) for item in items)
        wanted = f"a list of {'one or more' if options[-1] is ... else len(options)} values"
    elif hint in (int, float) and isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) < 1e38 and (hint is float or value == math.floor(value)):
            return hint(value)
        wanted = NOUNS[hint]
    elif type(value) is hint:
        return value
    else:
        wanted = NOUNS[hint]
    raise InputError(f"{key} must be {wanted}, not {reprlib.repr(value)}")


def _suggest(name: str, siblings: Sequence[str], keys: Sequence[str]) -> str:
    """The nearest setting, from this table or another."""
    elsewhere = [key for key in keys if name in (key, key.rpartition(".")[2])]
    near = elsewhere or difflib.get_close_matches(name[:100].lower(), [*siblings, *keys], n=1)
    if not near:
        return f"the choices are {', '.join(siblings)}"
    places = (
        f"{key.partition('.')[2]} in the table {key.partition('.')[0]}" if "." in key else key for key in near
    )
    return f"did you mean {' or '.join(places)}?"
