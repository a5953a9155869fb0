"""A run's settings to and from JSON and TOML, and the rules that tie several settings together."""

import json
import reprlib
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text
from loa_tf.settings.checking import checked
from loa_tf.settings.config import Config
from loa_tf.settings.masks import is_mask_file
from loa_tf.settings.regimes import regime
from loa_tf.settings.stored import upgraded
from loa_tf.settings.tasks import task_name

MAX_DOTS = 2000  # tomllib's memory grows with the square of the dots in a key

_DEFAULT = Config()


def to_dict(config: Config) -> dict[str, Any]:
    """The settings as JSON holds them."""
    return json.loads(json.dumps(asdict(config)))


def from_dict(settings: Mapping[str, Any], base: Config = _DEFAULT) -> Config:
    """Return `base` with these settings changed, checked, and with each mask spec in its one spelling."""
    config = checked(base, upgraded(settings))
    masks = tuple(mask if is_mask_file(mask) else task_name(mask) for mask in config.masks)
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
    checked(config, asdict(config))
    names = [task_name(mask) for mask in config.masks]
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
    if config.method not in (methods := regime(config).methods):
        raise InputError(f"this prior is trained by the method {' or '.join(methods)}, not {config.method}")
    if config.prior == "ridges":
        _validate_ridges(config)
    elif stairs != sorted(stairs) or stairs[-1] != config.network.phases:
        raise InputError(
            f"training.stairs must rise to network.phases, which is {config.network.phases}, but is "
            f"{stairs}; set network.phases, training.stairs and training.rounds together"
        )
    elif config.network.minimiser_phases and config.method == "meta":
        raise InputError(
            "network.minimiser_phases needs the method multitask or conventional, since the penalty of meta "
            "takes second derivatives"
        )
    elif config.network.adaptable:
        _validate_adaptable(config)


def _validate_adaptable(config: Config) -> None:
    conflicts = {
        "network.beta_start": config.network.beta_start,
        "network.minimiser_phases": config.network.minimiser_phases,
        "raw scans": config.raw.use,
        "several values of acquisition.noise": len(set(config.acquisition.noise)) > 1,
        "several values of acquisition.coils": len(set(config.acquisition.coils)) > 1,
    }
    if name := next(filter(conflicts.get, conflicts), None):
        raise InputError(f"network.adaptable does not go with {name}")


def _validate_ridges(config: Config) -> None:
    if config.ridges.filters > (most := 2 * config.ridges.radius * (config.ridges.radius + 1)):
        raise InputError(f"ridges.filters can be at most {most} with this ridges.radius")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"{name!r} is set twice")
        table[name] = value
    return table
