"""From what a user wrote to a checked value or section. Types and limits come from the declarations."""

import difflib
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, get_args, get_origin

import msgspec

from loa_tf._support.errors import InputError
from loa_tf.settings.fields import allowed, walk

Section = TypeVar("Section")


def checked(base: Section, settings: Any, name: str = "") -> Section:
    """Return the dataclass `base` with these settings changed, or raise an `InputError` that names the fault.

    `name` is what messages call the section.

    >>> from loa_tf.settings.config import NetworkConfig
    >>> checked(NetworkConfig(), {"phases": 5.0}, "network").phases
    5
    """
    prefix = f"{name}." if name else ""
    return _merge(base, settings, prefix, [setting.key for setting in walk(base, prefix)])


def converted(value: Any, kind: Any, name: str) -> Any:
    """`value` as that type and within its limits. One value stands for a list of one."""
    if type(None) in get_args(kind) and value in (None, "none"):  # TOML has no null
        return None
    plain = _plain(value)
    with suppress(msgspec.ValidationError, UnicodeError):
        is_alone = get_origin(kind) is tuple and not isinstance(plain, list)
        if (result := msgspec.convert([plain] if is_alone else plain, kind)) != ():
            return result
    raise InputError(f"{name} must be {allowed(kind)}, not {reprlib.repr(value)}")


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, and 5.0 as 5."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _merge(base: Any, settings: Any, prefix: str, keys: Sequence[str]) -> Any:
    if not isinstance(settings, Mapping):
        name = prefix.rstrip(".") or "the config"
        raise InputError(f"{name} must be a table of settings, not {reprlib.repr(settings)}")
    kinds = {each.name: each.type for each in fields(base)}
    changes = {}
    for name, value in settings.items():
        if name not in kinds:
            advice = _suggest(str(name), list(kinds), keys)
            raise InputError(f"there is no setting {prefix + str(name)!r}; {advice}")
        if is_dataclass(kinds[name]):
            changes[name] = _merge(getattr(base, name), value, f"{prefix}{name}.", keys)
        else:
            changes[name] = converted(value, kinds[name], prefix + name)
    return replace(base, **changes)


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
