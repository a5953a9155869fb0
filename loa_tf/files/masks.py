"""From a mask's name, a spec or a file, to its points."""

from pathlib import Path

import numpy as np

from loa_tf.files import read_mask, read_masks
from loa_tf.files.guesses.patterns import as_masks, centred
from loa_tf.physics.masks import draw_mask
from loa_tf.settings.masks import is_mask_file, mask_name

__all__ = ["is_mask_file", "load_mask", "load_masks", "mask_name"]


def load_mask(text: str | Path, shape: tuple[int, ...], seed: int = 0, guess: bool = True) -> np.ndarray:
    """Draw or read a boolean mask (H, W), with zero frequency at the centre."""
    if is_mask_file(text):
        return read_mask(text, shape, guess)
    return draw_mask(str(text), shape, seed)


def load_masks(
    source: np.ndarray | str | Path, shape: tuple[int, ...], frames: int, seed: int = 0, guess: bool = True
) -> np.ndarray:
    """The masks of a series, (frames, H, W), or (1, H, W) if all frames share one, as they do a spec's."""
    if not isinstance(source, str | Path):
        return centred(as_masks(np.asarray(source), tuple(shape), frames), guess)
    if is_mask_file(source):
        return read_masks(source, shape, frames, guess)
    return draw_mask(str(source), shape, seed)[None]
