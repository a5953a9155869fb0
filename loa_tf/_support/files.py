"""Writing without losing anything, and reading text as people save it."""

import codecs
import errno
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from loa_tf._support.errors import InputError, option

MAX_TEXT_BYTES = 16 * 2**20
LONGEST_NAME = 255  # bytes, on every usual file system
NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your quota on the disk is used up",
    errno.EFBIG: "the disk takes no file this large",
}
SCRATCH = re.compile(r"\.partial-\w{8}")  # the folder in which a file is written, beside its place
LOCK, REPLACED = ".lock", ".replaced"  # in that folder: held while its writer lives, and what it moved aside
ABANDONED = 24 * 3600  # seconds after which such a folder is taken as left over, where locks do not work


def check_output(path: str | Path, overwrite: bool = False) -> Path:
    """Refuse an output path that is taken or cannot be written. Call it before long work."""
    check_folder(Path(path).parent, path)
    return _check_free(Path(path), overwrite)


def check_folder(folder: str | Path, output: str | Path | None = None) -> None:
    """Refuse a folder in which `output` cannot be made, and clear what killed runs left there."""
    folder, output = Path(folder), Path(output or folder)
    if any(len(os.fsencode(part)) > LONGEST_NAME for part in output.parts):
        raise InputError(f"{output} cannot be written: its name is too long")
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    if not os.path.isdir(nearest):
        raise InputError(f"{output} cannot be written: {nearest} is not a folder")
    try:
        with _naming(output), scratch_folder(nearest) as scratch:
            (scratch / "trial").write_bytes(b"0")
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        cause = os.strerror(error.errno or 0)
        raise InputError(f"{output} cannot be written in {nearest.absolute()} ({cause})") from error


@contextmanager
def atomic_path(path: str | Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same file name, which replaces `path` once the block has ended well."""
    with atomic_paths([Path(path)], overwrite) as (scratch,):
        yield scratch


@contextmanager
def atomic_paths(paths: Sequence[Path], overwrite: bool = False) -> Iterator[list[Path]]:
    """`atomic_path` for files of one folder that belong together. None is replaced until all are whole."""
    for path in paths:
        _check_free(path, overwrite)
    with _naming(paths[0]), scratch_folder(paths[0].parent) as folder:
        scratches = [folder / path.name for path in paths]
        yield scratches
        _flush(scratches)
        for path in paths:
            _check_free(path, overwrite)
        for scratch, path in zip(scratches, paths, strict=True):
            os.replace(scratch, path)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder for files, which replaces whatever is at `path` once the block has ended well."""
    with _naming(path), scratch_folder(path.parent) as folder:
        new = folder / path.name
        new.mkdir()
        yield new
        _flush(list(new.iterdir()))
        if os.path.lexists(path):
            (folder / REPLACED).mkdir()
            path.rename(folder / REPLACED / path.name)
        new.rename(path)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent` for the block's time. If the process is killed, the next one removes it."""
    parent.mkdir(parents=True, exist_ok=True)
    clear_leftovers(parent)
    with ExitStack() as stack:
        while True:  # another run may take the folder for a leftover in the moment before it is locked
            folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=parent))
            stack.callback(_discard, folder)
            if _lock(folder, stack) is not False and folder.exists():
                break
        yield folder


def clear_leftovers(parent: Path) -> None:
    """Remove the scratch folders in `parent` whose writers have died. The system frees a dead one's lock."""
    for folder in parent.glob(".partial-*"):
        if SCRATCH.fullmatch(folder.name) and not folder.is_symlink():
            with suppress(OSError):
                age = time.time() - folder.stat().st_mtime
                with ExitStack() as stack:
                    if (is_free := _lock(folder, stack)) or (is_free is None and age > ABANDONED):
                        _discard(folder)
                if is_free:
                    folder.rmdir()  # Windows removes no open file, so the lock's kept it


def write_text(path: str | Path, text: str, overwrite: bool = False) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def read_text(path: str | Path) -> str:
    """Read a small text file: UTF-8, or UTF-16 with a byte-order mark, with any line ends.

    A byte of another encoding, as in a comment, becomes the replacement character.
    """
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the {MAX_TEXT_BYTES >> 20} MiB that a text file may be")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _check_free(path: Path, overwrite: bool) -> Path:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe; give a file name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists already; choose another name, or pass {option('overwrite', True)} to replace it"
        )
    return path


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put a failure of the system down to `path`, however a library has wrapped it."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not (isinstance(cause, OSError) and cause.errno):
            cause = cause.__cause__ or cause.__context__
        if not isinstance(cause, OSError) or not cause.errno or isinstance(error, InputError):
            raise
        if cause.errno not in NO_ROOM and not isinstance(error, OSError):
            raise
        kept = "; the old file is kept" * os.path.lexists(path)
        reason = NO_ROOM.get(cause.errno) or os.strerror(cause.errno)
        raise OSError(cause.errno, f"it cannot be written ({reason}){kept}", str(path)) from error


def _flush(files: Sequence[Path]) -> None:
    """To the disk itself. One that lies on a server may only now say that it is full."""
    for path in files:
        with path.open("rb+") as written:
            os.fsync(written.fileno())


def _lock(folder: Path, stack: ExitStack) -> bool | None:
    """Whether its lock was free, and is now held until `stack` closes. None if the disk has no locks."""
    try:
        stack.enter_context(FileLock(folder / LOCK, timeout=0))
    except (OSError, NotImplementedError) as error:
        return False if isinstance(error, Timeout) else None
    return True


def _discard(folder: Path) -> None:
    """Remove a scratch folder, after putting back what it moved aside and did not replace."""
    for old in (folder / REPLACED).glob("*"):
        if not os.path.lexists(folder.parent / old.name):
            old.rename(folder.parent / old.name)
    shutil.rmtree(folder, ignore_errors=True)
