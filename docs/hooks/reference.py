"""Fills the reference pages from the code: the public functions, and every setting."""

import inspect
import json
from dataclasses import fields, is_dataclass
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tabulate import tabulate

import loa_tf
from loa_tf.settings.config import Config
from loa_tf.settings.fields import Setting, walk
from loa_tf.settings.profiles import PROFILES, profile


def on_page_markdown(markdown: str, **_: Any) -> str:
    for marker, write in (("<!-- functions -->", functions), ("<!-- settings -->", settings)):
        if marker in markdown:
            markdown = markdown.replace(marker, write())
    return markdown


def functions() -> str:
    """An instruction to mkdocstrings for each public name."""
    return "\n\n".join(f"::: loa_tf.{name}" for name in loa_tf.__all__)


def settings() -> str:
    """A table for the top level, and one for each section."""
    root = Config()
    names = [field.name for field in fields(root) if is_dataclass(getattr(root, field.name))]
    tables = [_table("Top level", root, "")]
    tables += [_table(f"`[{name}]`", getattr(root, name), f"{name}.") for name in names]
    return "\n\n".join(tables)


def _table(title: str, section: Any, prefix: str) -> str:
    hints = get_type_hints(type(section))
    rows = [
        [f"`{name}`", setting.meaning, _allowed(hints[name], setting), _values(setting)]
        for setting in walk(section, prefix)
        if (name := setting.key.removeprefix(prefix)) in hints
    ]
    table = tabulate(rows, ["setting", "meaning", "allowed", "default, and profiles that differ"], "github")
    return f"## {title}\n\n{inspect.getdoc(section)}\n\n{table}"


def _allowed(hint: Any, setting: Setting) -> str:
    options = get_args(hint)
    if get_origin(hint) is Literal:
        return ", ".join(f"`{option}`" for option in options)
    kind = options[0] if options else hint
    words = {bool: "`true`, `false`", str: "text"}.get(kind, setting.limits.words)
    if get_origin(hint) is tuple:
        return f"a list{'' if options[-1] is ... else f' of {len(options)}'}, each {words}"
    return f'{words}, or `"none"`' if type(None) in options else words


def _values(setting: Setting) -> str:
    """The default, and then each other value with the profiles that have it."""
    others: dict[str, list[str]] = {}
    for name in PROFILES:
        value = next(each.value for each in walk(profile(name)) if each.key == setting.key)
        if value != setting.value and setting.key != "profile":
            others.setdefault(json.dumps(value), []).append(name)
    lines = [f"{', '.join(names)}: `{value}`" for value, names in others.items()]
    return "<br>".join([f"`{json.dumps(setting.value)}`", *lines])
