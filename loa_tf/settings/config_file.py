"""Settings to and from JSON and TOML. Types come from the dataclasses, so a new field needs no code here."""

import difflib
import json
import math
import reprlib
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text
from loa_tf.data.masks import is_mask_file, mask_name
from loa_tf.physics.masks import MAX_SEED, MAX_SIDE
from loa_tf.settings.config import Config

MAX_DOTS = 2000  # tomllib's memory grows with the square of the dots in a key

Rule = tuple[str, Callable[[float], bool]]


def _between(low: int, high: int) -> Rule:
    return f"between {low} and {high}", lambda value: low <= value <= high


# What the settings of these names must be. Any other number must be at least 0.
_RULES: dict[str, Rule] = {
    name: rule
    for names, rule in {
        "seed": _between(0, MAX_SEED),
        "crop": _between(8, MAX_SIDE),
        "filters depth coils": _between(1, 128),
        "phases stairs slices batch": _between(1, 10_000),
        "patients": _between(1, 100_000),
        "rounds epochs k inner_limit penalty_interval": _between(1, 10**9),
        "kernel_size": ("odd, and at most 15", lambda value: value in range(1, 16, 2)),
        "rho gamma delta_decay": ("above 0 and below 1", lambda value: 0 < value < 1),
        "beta_start": ("at least 0 and below 1", lambda value: 0 <= value < 1),
        "a d sigma input_gain mean_gain epsilon_start alpha_start tau_start learning_rate clip_norm "
        "delta_start lambda_growth": ("above 0", lambda value: value > 0),
    }.items()
    for name in names.split()
}
_NOUNS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text in quotes"}
_DEFAULT = Config()


def to_dict(config: Config) -> dict[str, Any]:
    """The settings as JSON holds them."""
    return json.loads(json.dumps(asdict(config)))


def from_dict(settings: Mapping[str, Any], base: Config = _DEFAULT) -> Config:
    """Return `base` with these settings changed, checked, and with each mask spec in its one spelling."""
    config = _merge(base, settings, "")
    masks = tuple(mask if is_mask_file(mask) else mask_name(mask) for mask in config.masks)
    config = replace(config, masks=masks)
    validate(config)
    return config


def read_config(path: str | Path, base: Config = _DEFAULT) -> Config:
    """Return `base` with the settings of a JSON or TOML file."""
    settings = read_settings(path)
    try:
        return from_dict(settings, base)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_settings(path: str | Path) -> dict[str, Any]:
    """Parse a JSON or TOML file, without checking what it sets."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        if text.count(".") > MAX_DOTS:
            raise ValueError("it is far longer than any list of settings")
        settings = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        repr(settings)  # fails on a number too long to show in a message
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from error
    if not isinstance(settings, dict):
        raise InputError(f'{path} must hold settings by name, such as {{"seed": 1}}')
    return settings


def validate(config: Config) -> None:
    """Refuse values out of range, and settings that contradict each other."""
    for key, value in _leaves(config):
        wanted, holds = _RULES.get(key.rpartition(".")[2], ("at least 0", lambda number: number >= 0))
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, int | float) and not holds(item):
                raise InputError(f"{key} must be {wanted}, not {reprlib.repr(item)}")
    names = [mask_name(mask) for mask in config.masks]
    if len(set(names)) < len(names):
        raise InputError(f"masks must have different names, not {reprlib.repr(names)}")
    if not all(word.strip().isalnum() for word in config.data.contrast.split(",")):
        raise InputError(f"the contrast is a word such as t1, or t1,t2; not {config.data.contrast!r}")
    stairs, rounds = list(config.training.stairs), config.training.rounds
    if len(stairs) != len(rounds):
        raise InputError(
            f"training.stairs has {len(stairs)} entries and training.rounds has {len(rounds)}; "
            "give a number of rounds for each stair"
        )
    if stairs != sorted(stairs) or stairs[-1] != config.network.phases:
        raise InputError(
            f"training.stairs must rise to network.phases, which is {config.network.phases}, but is "
            f"{stairs}; set network.phases, training.stairs and training.rounds together"
        )


def _merge(base: Any, settings: Any, prefix: str) -> Any:
    if not isinstance(settings, Mapping):
        raise InputError(f"{prefix.rstrip('.')} must be a table of settings, not {reprlib.repr(settings)}")
    hints = get_type_hints(type(base))
    changes = {}
    for name, value in settings.items():
        if name not in hints:
            raise InputError(f"there is no setting {prefix + str(name)!r}; {_suggest(str(name), hints)}")
        if is_dataclass(hints[name]):
            changes[name] = _merge(getattr(base, name), value, f"{prefix}{name}.")
        else:
            changes[name] = _convert(value, hints[name], prefix + name)
    return replace(base, **changes)


def _convert(value: Any, hint: Any, key: str) -> Any:
    """Give a parsed value its field's type, where nothing is lost by it."""
    origin, options = get_origin(hint), get_args(hint)
    if origin is UnionType:  # X | None; TOML has no null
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
        wanted = _NOUNS[hint]
    elif type(value) is hint:
        return value
    else:
        wanted = _NOUNS[hint]
    raise InputError(f"{key} must be {wanted}, not {reprlib.repr(value)}")


def _suggest(name: str, siblings: Mapping[str, Any]) -> str:
    """The nearest setting, from this table or another."""
    keys = [key for key, _ in _leaves(_DEFAULT)]
    elsewhere = [key for key in keys if name in (key, key.rpartition(".")[2])]
    near = elsewhere or difflib.get_close_matches(name[:100].lower(), [*siblings, *keys], n=1)
    if not near:
        return f"the choices are {', '.join(siblings)}"
    places = (
        f"{key.partition('.')[2]} in the table {key.partition('.')[0]}" if "." in key else key for key in near
    )
    return f"did you mean {' or '.join(places)}?"


def _leaves(section: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in vars(section).items():
        if is_dataclass(value):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"{name!r} is set twice")
        table[name] = value
    return table
