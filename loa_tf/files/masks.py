"""From a mask's name, a spec or a file, to its points."""

from pathlib import Path

import numpy as np

from loa_tf.files import read_mask
from loa_tf.physics.masks import draw_mask
from loa_tf.settings.masks import is_mask_file, mask_name

__all__ = ["is_mask_file", "load_mask", "mask_name"]


def load_mask(text: str | Path, shape: tuple[int, ...], seed: int = 0, guess: bool = True) -> np.ndarray:
    """Draw or read a boolean mask (H, W), with zero frequency at the centre."""
    if is_mask_file(text):
        return read_mask(text, shape, guess)
    return draw_mask(str(text), shape, seed)
