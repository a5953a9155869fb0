"""Failures as one line and an exit code, never a traceback."""

import errno
import io
import logging
import os
import sys
import warnings
from typing import Any, NoReturn

import click

from loa_tf._support.errors import InputError, naming_flags
from loa_tf._support.memory import tune_allocator

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_BAD_PATH = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


class Group(click.Group):
    """A group whose commands report bad input, a failing disk and Ctrl-C cleanly."""

    @naming_flags()
    def invoke(self, ctx: click.Context) -> Any:
        os.environ["KERAS_BACKEND"] = "tensorflow"  # a command has the process to itself
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # or it takes all of a GPU's memory
        logging.getLogger("tensorflow").setLevel(logging.ERROR)
        tune_allocator()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # for terminals that lack a character
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
                return super().invoke(ctx)
        except InputError as error:
            _fail(str(error), BAD_INPUT)
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            bad_path = isinstance(error, _BAD_PATH) or error.errno == errno.ENAMETOOLONG
            place = f"{error.filename}: " if error.filename else ""
            _fail(f"{place}{error.strerror or error}", BAD_INPUT if bad_path else FAILED)
        except MemoryError:
            _fail("out of memory", FAILED)
        except KeyboardInterrupt:
            _fail("interrupted; the same command goes on from what was saved", INTERRUPTED)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(code)
