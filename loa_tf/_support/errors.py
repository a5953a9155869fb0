"""The error that means "the input is at fault", and how a message names what the user should change."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

FLAGS = {"three_d": "--3d", "overwrite": "--force", "start": "--from", "output": "-o"}  # unlike their names

_commands: list[None] = []  # one entry for each command that is running
_renamed: ContextVar[dict[str, str] | None] = ContextVar("renamed", default=None)


class InputError(ValueError):
    """A file, option or array cannot be used. The message names it and the cause; commands exit with 2."""


def option(name: str, value: object = None) -> str:
    """An argument as its reader would type it: `axes="hwc"` in Python, and --axes hwc in a command."""
    name = (_renamed.get() or {}).get(name, name)
    if not _commands:
        spelled = f'"{value}"' if isinstance(value, str) else value
        return f"`{name}`" if value is None else f"`{name}={spelled}`"
    flag = FLAGS.get(name) or "--" + "no-" * (value is False) + name.replace("_", "-")
    return flag if value is None or isinstance(value, bool) else f"{flag} {value}"


@contextmanager
def naming_flags() -> Iterator[None]:
    """While a command runs."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def as_here(job: Callable) -> Callable:
    """The job, which names options as its caller does, in whatever process it runs."""
    return partial(_as_command, job) if _commands else job


def _as_command(job: Callable) -> object:
    with naming_flags():
        return job()


@contextmanager
def renaming(**names: str) -> Iterator[None]:
    """While the user's arguments are passed on under other names, as `reference_axes` is as `axes`."""
    token = _renamed.set(names)
    try:
        yield
    finally:
        _renamed.reset(token)
