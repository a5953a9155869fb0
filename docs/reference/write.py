"""Writes the reference pages from the code, below their marks: python docs/reference/write.py"""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
from tabulate import tabulate

import loa_tf
import loa_tf.cli
import reproduce.cli
from loa_tf.settings.config import Config
from loa_tf.settings.fields import Setting, allowed, walk
from loa_tf.settings.profiles import PROFILES, profile

MARK = "<!-- docs/reference/write.py writes the rest. -->"


def pages() -> dict[Path, str]:
    """Each page, with the text that it should have."""
    paths = {
        write: Path(__file__).with_name(f"{write.__name__}.md") for write in (functions, options, settings)
    }
    return {
        path: f"{path.read_text(encoding='utf-8').partition(MARK)[0]}{MARK}\n\n{write()}\n"
        for write, path in paths.items()
    }


def functions() -> str:
    public = {}
    for name in loa_tf.__all__:
        thing = getattr(loa_tf, name)
        inside = thing.__all__ if inspect.ismodule(thing) else ()
        public |= {f"{name}.{each}": getattr(thing, each) for each in inside} or {name: thing}
    return "\n\n".join(_entry(name, thing) for name, thing in public.items())


def _entry(name: str, thing: Any) -> str:
    call = ""
    if thing is not loa_tf.InputError:
        own = partial(thing.__init__, None) if inspect.isclass(thing) else thing  # Keras overrides __new__
        bare = [p.replace(annotation=p.empty) for p in inspect.signature(own).parameters.values()]
        call = textwrap.fill(f"loa_tf.{name}{inspect.Signature(bare)}", 100, subsequent_indent="    ")
        call = f"```text\n{call}\n```\n\n"
    text = re.sub(r"^(Args|Returns):\n", r"**\1**\n\n", inspect.getdoc(thing) or "", flags=re.M)
    text = re.sub(r"^    (\**\w+): ", r"- `\1`: ", text, flags=re.M)
    text = re.sub(
        r"(^>>> .*\n?(?:.+\n?)*)", lambda match: f"```text\n{match[1].rstrip()}\n```\n", text, flags=re.M
    )
    return f"## `{name}`\n\n{call}{re.sub(r'(?m)^    ', '', text).rstrip()}"


def options() -> str:
    return "\n\n".join([*_help("loa-tf", loa_tf.cli.main, {}), *_help("reproduce", reproduce.cli.main, {})])


def _help(name: str, command: click.Command, seen: dict[str, str]) -> Iterator[str]:
    """Options that an earlier command has too are not repeated."""
    text = command.get_help(
        click.Context(command, info_name=name, terminal_width=100, help_option_names=["-h", "--help"])
    )
    about, _, flags = text.partition("\n\nOptions:")
    if seen.setdefault(flags, name) != name:
        text = f"{about}\n\nOptions: those of {seen[flags]}"
    yield f"## `{name}`\n\n```text\n{text}\n```"
    for word, child in getattr(command, "commands", {}).items():
        yield from _help(f"{name} {word}", child, seen)


def settings() -> str:
    """A table for the top level, and one for each section."""
    root = Config()
    names = [field.name for field in fields(root) if is_dataclass(getattr(root, field.name))]
    tables = [_table("Top level", root, "")]
    tables += [_table(f"`[{name}]`", getattr(root, name), f"{name}.") for name in names]
    return "\n\n".join(tables)


def _table(title: str, section: Any, prefix: str) -> str:
    rows = [
        [f"`{name}`", setting.meaning, allowed(setting.kind), _values(setting)]
        for setting in walk(section, prefix)
        if "." not in (name := setting.key.removeprefix(prefix))
    ]
    table = tabulate(rows, ["setting", "meaning", "allowed", "default, and profiles that differ"], "github")
    return f"## {title}\n\n{inspect.getdoc(section)}\n\n{table}"


def _values(setting: Setting) -> str:
    """The default, and then each other value with the profiles that have it."""
    others: dict[str, list[str]] = {}
    for name in PROFILES:
        value = next(each.value for each in walk(profile(name)) if each.key == setting.key)
        if value != setting.value and setting.key != "profile":
            others.setdefault(json.dumps(value), []).append(name)
    lines = [f"{', '.join(names)}: `{value}`" for value, names in others.items()]
    return "<br>".join([f"`{json.dumps(setting.value)}`", *lines])


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
