"""PNG pictures through Pillow: 8-bit or 16-bit, grey or colour."""

import math
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from loa_tf._support.files import atomic_path
from loa_tf.files.limits import check_size
from loa_tf.files.records import Geometry, Request, Stored

ORDER = "shw"
UNIT = "loa-tf unit"  # a text chunk: what one grey level stands for


def read(path: Path, request: Request) -> Stored:
    """The grey levels; in the image's own units if we wrote the file."""
    with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
        check_size(picture.size)
        grey = picture if picture.mode.startswith(("I", "F")) else picture.convert("RGB").convert("F")
        return Stored(np.asarray(grey, np.float32) * float(picture.info.get(UNIT, 1)), Geometry(axes="hw"))


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """The magnitude, with its peak as white. Several slices are tiled, row by row."""
    height, width = stored.array.shape[-2:]
    slices = np.abs(stored.array).reshape(-1, height, width)
    columns = math.ceil(math.sqrt(len(slices)))
    tiles = np.pad(slices, [(0, -len(slices) % columns), (0, 0), (0, 0)]).reshape(-1, columns, height, width)
    sheet = tiles.transpose(0, 2, 1, 3).reshape(-1, columns * width).astype(float)
    unit = float(sheet.max()) / 255 or 1.0
    text = PngImagePlugin.PngInfo()
    text.add_text(UNIT, repr(unit))
    with atomic_path(path, overwrite) as scratch:
        Image.fromarray(np.round(sheet / unit).astype(np.uint8)).save(scratch, "PNG", pnginfo=text)
