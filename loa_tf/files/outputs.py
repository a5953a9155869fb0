"""Whether an output may be written: by its name, its place, and the inputs that it must leave alone."""

import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import check_folder, check_output
from loa_tf.files.registry import FORMATS, READ_ONLY, WRITE_ONLY, dicom_files, module

COMPANIONS = {  # the other files that are read with one of this suffix
    ".cfl": (".hdr",),
    ".hdr": (".cfl", ".img", ".img.gz"),
    ".img": (".hdr", ".hdr.gz"),
    ".data": (".list",),
    ".list": (".data",),
    ".dat": (".seq",),
}
WRITTEN = {suffix: name for suffix, name in FORMATS.items() if suffix not in READ_ONLY} | WRITE_ONLY


def check_writable(path: str | Path, overwrite: bool = False, content: str = "image") -> str:
    """The format of an output, or the reason why it cannot be written. Call it before long work.

    `content` is "image", "phase", "kspace", "maps" or "mask".
    """
    path = Path(path)
    name = next((name for suffix, name in WRITTEN.items() if path.name.lower().endswith(suffix)), None)
    (check_series_output if name == "dicom" else check_output)(path, overwrite)
    if name is None:
        raise InputError(f"{path}: the name of an output must end in one of {', '.join(WRITTEN)}")
    if content not in getattr(module(name), "HOLDS", (content,)):
        what = {"kspace": "complex k-space", "maps": "complex coil maps", "mask": "a mask"}[content]
        raise InputError(
            f"{path}: a {name.upper()} file cannot hold {what}; write .npy, .h5, .cfl or .nii.gz"
        )
    if name == "cfl":
        for half in module(name).pair(path):
            check_output(half, overwrite)
    return name


def check_series_output(path: Path, overwrite: bool) -> Path:
    """Refuse the folder of a DICOM series if it is taken. One that holds other files is never replaced."""
    check_folder(path.parent, path)
    if not path.is_dir():
        return check_output(path, overwrite)
    entries = {entry for entry in path.iterdir() if not (entry.name.startswith(".") and entry.is_file())}
    if entries - set(dicom_files(path)):
        raise InputError(f"{path} is a folder that holds more than a DICOM series; choose another name")
    if entries and not overwrite:
        raise InputError(
            f"{path} exists already; choose another name, or pass {option('overwrite', True)} to replace it"
        )
    return path


def check_apart(inputs: Iterable[object], outputs: Iterable[str | Path | None]) -> None:
    """Refuse outputs that would replace an input or each other, under any name. `--force` cannot allow it.

    A name stands for all of its files: both of a pair, and what a folder holds. Inputs that name no file,
    such as a mask's spec or an array, are passed over.
    """
    names = [Path(name) for name in inputs if isinstance(name, str | Path) and str(name)]
    read = {mark: name for name in names for file in _read(name) for mark in _marks(file, with_folders=True)}
    written: dict[Hashable, Path] = {}
    for output in map(Path, filter(None, outputs)):
        marks = [mark for file in _written(output) for mark in _marks(file)]
        if source := next((read[mark] for mark in marks if mark in read), None):
            raise InputError(
                f"{output} would replace the input {source}; inputs and outputs must be different files"
            )
        places = [_place(file) for file in _written(output)]
        if other := next((written[place] for place in places if place in written), None):
            raise InputError(f"the outputs {other} and {output} must be different files")
        written |= dict.fromkeys(places, output)


def _read(name: Path) -> list[Path]:
    if os.path.isdir(name):
        return [name, *_listed(name)]
    path = name if os.path.exists(name) else Path(f"{name}.cfl")  # BART's names have no extension
    suffixes = COMPANIONS.get(path.suffix.lower(), ())
    return [path, *(path.with_suffix(case) for suffix in suffixes for case in (suffix, suffix.upper()))]


def _written(output: Path) -> list[Path]:
    if os.path.isdir(output):
        return [output, *_listed(output)]
    return list(module("cfl").pair(output)) if FORMATS.get(output.suffix.lower()) == "cfl" else [output]


def _listed(folder: Path) -> list[Path]:
    return list(folder.iterdir()) if os.access(folder, os.R_OK) else []


def _marks(path: Path, with_folders: bool = False) -> Iterator[Hashable]:
    """What tells an existing file under all its names, and perhaps the folders that it would go with."""
    real = Path(os.path.realpath(path))
    for file in (real, *(real.parents if with_folders else ())) if os.path.exists(real) else ():
        status = file.stat()
        yield (status.st_dev, status.st_ino) if status.st_ino else file


def _place(path: Path) -> str:
    """Where a file will be. Names that differ only in case are one on Windows and macOS."""
    return os.path.realpath(path).casefold()
