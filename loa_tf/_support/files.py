"""Writing without losing anything, and reading text as people save it."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from loa_tf._support.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20


def check_output(path: str | Path, overwrite: bool = False) -> Path:
    """Refuse an output path that is taken. Call it before long work, so that the refusal comes first."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already; choose another name, or pass --force to replace it")
    return path


@contextmanager
def atomic_path(path: str | Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same file name, which replaces `path` once the block has ended well."""
    path = check_output(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent)) / path.name
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, check_output(path, overwrite))
    finally:
        shutil.rmtree(scratch.parent, ignore_errors=True)


def write_text(path: str | Path, text: str, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def read_text(path: str | Path) -> str:
    """Read a small text file: UTF-8, or UTF-16 with a byte-order mark, with any line ends."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the {MAX_TEXT_BYTES >> 20} MiB that a text file may be")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text (byte {error.start}); save it as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
