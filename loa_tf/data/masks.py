"""A mask as users name it: a spec such as `radial:20`, or a file."""

import os
import re
from pathlib import Path

import numpy as np

from loa_tf.data.formats import read_mask
from loa_tf.physics.masks import draw_mask, parse_mask


def load_mask(text: str | Path, shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Draw or read a boolean mask (H, W), with zero frequency at the centre."""
    if is_mask_file(text):
        return read_mask(text, shape)
    return draw_mask(str(text), shape, seed)


def mask_name(text: str | Path) -> str:
    """The name of a mask's task: the spec in its one spelling, or the file's name."""
    return Path(text).name if is_mask_file(text) else str(parse_mask(str(text)))


def is_mask_file(text: str | Path) -> bool:
    """Whether this is a file, or is meant as one: it ends in an extension."""
    return os.path.isfile(text) or bool(re.search(r"\.[A-Za-z]\w*$", str(text)))
