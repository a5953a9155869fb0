"""A film that loops, through Pillow. It is only written."""

from pathlib import Path

import numpy as np
from PIL import Image

from loa_tf._support.files import atomic_path
from loa_tf.files.images.pictures import as_bytes, shades, tiled
from loa_tf.files.records import Stored
from loa_tf.physics.geometry import frame_step

ORDER = "shw"
HOLDS = ("image", "phase", "mask")
USUAL, FASTEST, SLOWEST = 100, 20, 500  # milliseconds for a frame; browsers slow down anything faster


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """A frame for each volume, with its slices tiled and one window for all. One volume shows its slices."""
    volumes, white = shades(stored)
    sheets = volumes[0] if len(volumes) == 1 else map(tiled, volumes)
    first, *others = (Image.fromarray(as_bytes(sheet, white)) for sheet in sheets)
    step = round(float(np.clip(frame_step(stored.timings) or USUAL, FASTEST, SLOWEST)), -1)
    with atomic_path(path, overwrite) as scratch:
        first.save(scratch, "GIF", save_all=True, append_images=others, duration=step, loop=0)
