"""The error that means "the input is at fault", and how it names what the user should change.

A message is written once, with the command's flag. Python's callers read the argument in its place.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# Any other flag is its argument's name. One inside backticks is part of a command, and stays.
ARGUMENTS = {"3d": "three_d=True", "force": "overwrite=True", "from": "start", "o": "output"}
FLAG = re.compile(r"`[^`]*`|(?<![^\s(])(?:--|-(?=o\b))([a-z3][a-z-]*)(?![\w/]|\.\w)( [\w-]+)?")
VALUE = re.compile(r"[hwscvpx]{2,}|none|tv|multitask|keras")

_commands: list[None] = []  # one entry for each command that is running


class InputError(ValueError):
    """A file, option or array cannot be used. The message names it and the cause; commands exit with 2."""

    def __str__(self) -> str:
        return spelled(super().__str__())


def spelled(message: str) -> str:
    """`message` for its reader: in Python, --axes hwc is `axes="hwc"`, and --no-guess is `guess=False`."""
    return message if _commands else FLAG.sub(_argument, message)


@contextmanager
def naming_flags() -> Iterator[None]:
    """While a command runs."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def _argument(match: re.Match) -> str:
    flag, word = match[1], match[2] or ""
    if not flag:
        return match[0]
    name = ARGUMENTS.get(flag, flag.replace("-", "_"))
    if name.startswith("no_"):
        return f"`{name[3:]}=False`{word}"
    return f'`{name}="{word[1:]}"`' if VALUE.fullmatch(word[1:]) else f"`{name}`{word}"
