"""Which module handles which file. A module, and the library behind it, is imported on first use.

Each has `read(path, request)`. Those of array files add `default_axes(shape, is_kspace)`, and those
that can be written add `write(path, stored, overwrite)` and `ORDER`, the axis order of a new file. One that
cannot take every kind of array lists those it can in `HOLDS`.
"""

import re
import stat
from importlib import import_module
from pathlib import Path
from types import ModuleType

FORMATS = {
    ".npy": "npy",
    ".npz": "npy",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".mrd": "hdf5",
    ".cfl": "cfl",
    ".hdr": "cfl",
    ".mat": "matlab",
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".img": "nifti",
    ".png": "png",
    ".dcm": "dicom",
    ".ima": "dicom",
    ".dat": "twix",
    ".data": "philips",
    ".list": "philips",
}
FOLDERS = {
    "arrays": ("npy", "hdf5", "cfl", "matlab"),
    "images": ("nifti", "dicom", "png", "gif"),
    "vendors": ("mrd", "twix", "philips", "ge"),
}
READ_ONLY = (".img", ".ima", ".dat", ".data", ".list")
WRITE_ONLY = {".gif": "gif"}
REFUSED = {".7": "ge"}  # its module names a converter
GENERIC = (".img", ".dat", ".data")  # other programs use these too, even for DICOM
INDEXES = {".img": ".hdr", ".data": ".list"}  # the data file of a pair, and the file that describes it
# ISMRMRD's begins with text.
STREAM = re.compile(rb"\x01\0[ -~]+\0{8}|[\2\3\5]\0..\0\0[ -~\s]{16}", re.DOTALL)
NIFTI_MARKS = [size.to_bytes(4, order) for size in (348, 540) for order in ("little", "big")]


def format_of(path: Path) -> str | None:
    """The format's name, by the extension in any case. Content tells DICOM, streams and whose a .hdr is."""
    if path.is_dir():
        return "dicom" if dicom_files(path) else None
    suffix = next((suffix for suffix in FORMATS if path.name.lower().endswith(suffix)), "")
    if suffix == ".hdr" and _start(path)[:4] in NIFTI_MARKS:  # NIfTI and Analyze begin with the header's size
        return "nifti"
    if suffix in ("", *GENERIC) and _start(path)[128:] == b"DICM":
        return "dicom"
    if (suffix in ("", *GENERIC) or FORMATS[suffix] == "hdf5") and STREAM.match(_start(path)):
        return "mrd"
    return FORMATS.get(suffix)


def module(name: str) -> ModuleType:
    """The module of a format."""
    folder = next(folder for folder, names in FOLDERS.items() if name in names)
    return import_module(f"{__package__}.{folder}.{name}")


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files directly in a folder."""
    files = (path for path in folder.iterdir() if path.is_file() and path.name.upper() != "DICOMDIR")
    return sorted(path for path in files if not path.name.startswith(".") and format_of(path) == "dicom")


def is_scan_file(path: str | Path) -> bool:
    """Whether the path is one scan. A DICOM series counts as its folder, and a pair as its data file."""
    path = Path(path)
    suffix = path.suffix.lower() if path.is_file() else ""
    if path.name.startswith(".") or suffix in INDEXES.values() or not path.exists():
        return False
    if suffix in INDEXES and not sibling(path, INDEXES[suffix]).exists():
        return False
    if suffix == ".dat" and format_of(path) != "mrd" and not is_twix(path):
        return False
    return format_of(path) not in ((None,) if path.is_dir() else (None, "dicom"))


def scan_files(folder: Path) -> list[Path]:
    """The scans directly in a folder, with those that are named as one and cannot be opened to tell."""

    def may_be_scan(path: Path) -> bool:
        try:
            return stat.S_ISREG(path.stat().st_mode) and is_scan_file(path)
        except OSError:  # a link to nothing, too
            name = path.name.lower()
            return name.endswith(tuple(FORMATS)) and not name.endswith((*INDEXES.values(), ".dcm", ".ima"))

    return sorted(path for path in folder.iterdir() if not path.name.startswith(".") and may_be_scan(path))


def sibling(path: Path, suffix: str) -> Path:
    """The file of the same name with another suffix, in upper case if it exists so."""
    upper = path.with_suffix(suffix.upper())
    return upper if upper.exists() else path.with_suffix(suffix)


def is_twix(path: Path) -> bool:
    """Whether a file begins as Siemens' do: with a table of measurements, or in VB with the protocol."""
    start = _start(path)
    first, count = (int.from_bytes(start[n : n + 4], "little") for n in (0, 4))
    return 0 < count <= 64 and (first < 10_000 or begins_with_protocol(start))


def begins_with_protocol(start: bytes) -> bool:
    """Whether the first bytes of a Siemens file are two numbers and the name of a section."""
    return bool(re.match(rb"[\w.]{4,}\0", start[8:]))


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(132)
