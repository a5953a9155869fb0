"""Settings as departures from the defaults, so that a later version's new setting renews no cached job."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import read_text, write_text
from loa_tf.settings.config import Config


def flat(settings: dict[str, Any]) -> dict[str, Any]:
    """A config's sections under dotted names, such as `training.batch`, with the types that JSON has."""
    values: dict[str, Any] = {}
    for name, value in json.loads(json.dumps(settings)).items():
        values |= {f"{name}.{key}": value[key] for key in value} if isinstance(value, dict) else {name: value}
    return values


DEFAULTS = flat(asdict(Config()))


def departures(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not at their defaults."""
    return {name: value for name, value in flat(settings).items() if value != DEFAULTS[name]}


def change(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first difference between two configs, in words. A setting that `old` predates is at its default."""
    before = DEFAULTS | flat(old)
    for name, value in flat(new).items():
        if before[name] != value:
            return f"{name} was {json.dumps(before[name])}, not {json.dumps(value)}"
    return None


def pin_defaults(cache: Path) -> None:
    """Note the defaults that a cache's keys rest on. Refuse the cache if one has changed since."""
    path = cache / "defaults.json"
    if path.exists():
        try:
            cause = change(json.loads(read_text(path)), DEFAULTS)
        except (AttributeError, json.JSONDecodeError) as error:
            raise InputError(f"{path} is damaged; delete it") from error
        if cause:
            raise InputError(
                f"{cache} rests on other defaults ({cause}); choose another folder with {option('output')}"
            )
    write_text(path, json.dumps(DEFAULTS, indent=2) + "\n", overwrite=True)
