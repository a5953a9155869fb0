"""BART's pair of files: dimensions as text in .hdr, and complex64 in column-major order in .cfl.

BART's dimensions 0 to 2 are space, 3 is coils, 4 is sets of coil maps and 13 is slices. The others are
volumes.
"""

import math
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_paths, read_text
from loa_tf.files.axes import long_axes
from loa_tf.files.limits import check_length, dimensions
from loa_tf.files.records import Request, Stored
from loa_tf.physics.geometry import SAVED, Geometry

ORDER = "hw1c111111111s11"
SETS = 4
DIMS = len(ORDER)
SAMPLE = np.dtype("<c8")


def pair(path: Path) -> tuple[Path, Path]:
    """The .cfl and the .hdr file, from the name of either."""

    def sibling(suffix: str) -> Path:
        spellings = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
        spellings.sort(
            key=lambda other: (not other.exists(), other.suffix.isupper() != path.suffix.isupper())
        )
        return path if path.suffix.lower() == suffix else spellings[0]

    return sibling(".cfl"), sibling(".hdr")


def default_axes(shape: tuple[int, ...], is_kspace: bool) -> str:
    """The image axes are the two of BART's three that are longer than 1. A third may be anything."""
    space = len(long_axes(shape[:3]))
    if space == 3 and is_kspace:
        return ""
    letters = iter("hws")
    axes = "".join(next(letters) if n > 1 else "1" for n in shape[:3])
    for n, letter in zip(shape[3:], ORDER[3:], strict=True):
        axes += "1" if n == 1 else letter.replace("1", "v")
    if space < 2 or axes.count("s") > 1:
        raise InputError(f"its array of {dimensions(shape)} is not a stack of 2-D Cartesian slices")
    return axes


def parse_header(text: str) -> tuple[tuple[int, ...], Geometry]:
    """The 16 dimensions in a .hdr file, and the geometry if we wrote one there."""
    sections: dict[str, list[str]] = {}
    words = sections.setdefault("", [])
    for line in text.splitlines():
        if line.startswith("#"):
            words = sections.setdefault(line[1:].strip(), [])
        else:
            words += line.split()
    try:
        shape = [int(word) for word in sections.get("Dimensions") or sections[""]]
        saved = {
            name: np.array(sections[name.capitalize()], float).reshape(sides)
            for name, sides in SAVED.items()
            if name.capitalize() in sections
        }
    except ValueError as error:
        raise InputError("its .hdr file is not a BART header: it has words in place of numbers") from error
    if not shape or any(n != 1 for n in shape[DIMS:]):
        raise InputError(f"its .hdr file must list 1 to {DIMS} lengths under '# Dimensions'")
    return tuple(shape + [1] * DIMS)[:DIMS], Geometry.of_saved(saved)


def read(path: Path, request: Request) -> Stored:
    """The array with all 16 of its axes. The images of several sets of maps add in squares."""
    samples, header = pair(path)
    for half in (samples, header):
        if not half.is_file():
            raise InputError(f"BART's format is two files, and {half.name} is missing")
    shape, geometry = parse_header(read_text(header))
    length = samples.stat().st_size
    check_length(shape, SAMPLE.itemsize, length)
    if length != math.prod(shape) * SAMPLE.itemsize:
        raise InputError(
            f"it is longer than the {dimensions(long_axes(shape))} samples that {header.name} lists"
        )
    array = np.fromfile(samples, SAMPLE).reshape(shape, order="F")
    if request.kind in ("image", "reference") and request.volume is None and shape[SETS] > 1:
        array = np.linalg.norm(array, axis=SETS, keepdims=True) * np.exp(1j * np.angle(array.take([0], SETS)))
    return Stored(array, geometry)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """Both files. The geometry goes in a section of the header that BART skips."""
    text = f"# Dimensions\n{' '.join(map(str, stored.array.shape))}\n"
    for name, numbers in stored.geometry.saved().items():
        text += f"# {name.capitalize()}\n{' '.join(map(str, numbers.ravel()))}\n"
    if stored.geometry.made_by:
        text += f"# Creator\n{stored.geometry.made_by}\n"
    with atomic_paths(pair(path), overwrite) as (samples, header):
        header.write_text(text, encoding="ascii", newline="")
        samples.write_bytes(np.ascontiguousarray(stored.array.T, SAMPLE).data)  # `tofile` hides a full disk
