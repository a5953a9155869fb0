"""PNG pictures through Pillow: 8-bit or 16-bit, grey or colour."""

import math
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from loa_tf._support.files import atomic_path
from loa_tf._support.remarks import held_back
from loa_tf.files.images.pictures import as_bytes, shades, tiled, time_profiles
from loa_tf.files.limits import check_size
from loa_tf.files.records import Request, Stored
from loa_tf.physics.geometry import Geometry

ORDER = "shw"
HOLDS = ("image", "phase", "mask")
UNIT = "loa-tf unit"  # a text chunk: what one grey level stands for


def read(path: Path, request: Request) -> Stored:
    """The grey levels; in the image's own units if we wrote the file."""
    with held_back(), Image.open(path) as picture:
        check_size(picture.size)
        grey = picture if picture.mode.startswith(("I", "F")) else picture.convert("RGB").convert("F")
        return Stored(np.asarray(grey, np.float32) * float(picture.info.get(UNIT, 1)), Geometry(axes="hw"))


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """The magnitude, as `shades` has it. Slices and volumes are tiled, above a series' profiles."""
    volumes, white = shades(stored)
    slices = volumes.reshape(-1, *volumes.shape[-2:])
    if len(volumes) == 1:
        sheet = tiled(slices)
    else:
        below = time_profiles(volumes)
        columns = max(len(below), math.ceil(math.sqrt(len(slices))))
        sheet = np.vstack([tiled(slices, columns), tiled(below, columns)])
    text = PngImagePlugin.PngInfo()
    if stored.geometry.made_by:
        text.add_text("Software", stored.geometry.made_by)
    if stored.name != "phase":
        text.add_text(UNIT, repr(white / 255))
    with atomic_path(path, overwrite) as scratch:
        Image.fromarray(as_bytes(sheet, white)).save(scratch, "PNG", pnginfo=text)
