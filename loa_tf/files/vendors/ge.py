"""GE's raw files. Only GE's own library can decode them, so they are refused with the way to convert them."""

from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from loa_tf._support.errors import InputError
from loa_tf.files.records import Request


def read(path: Path, request: Request) -> NoReturn:
    """Refuse a P-file or a ScanArchive."""
    raise InputError(
        "it is GE raw data, which is not read. Convert it to ISMRMRD with ge_to_ismrmrd "
        "(github.com/ismrmrd/ge_to_ismrmrd), which needs GE's Orchestra library"
    )


def is_archive(path: Path, names: Iterable[str]) -> bool:
    """Whether an HDF5 file with these datasets, and no k-space by name, is a ScanArchive."""
    groups = {name.partition("/")[0] for name in names if "/" in name}
    return path.name.lower().startswith("scanarchive") or {"Header", "Data"} <= groups
