"""Volumes as grey pictures, for the formats that are made to be looked at."""

import math

import numpy as np

from loa_tf.files.records import Stored

WHITE = 99.5  # the percentile of the pixels that is white, so that a few bright ones do not darken the rest
DASH = 3  # pixels of each dash that marks a profile's line
BLOCK = 4  # pixels a side over which change is averaged, so that noise does not choose the profiles


def shades(stored: Stored) -> tuple[np.ndarray, float]:
    """Values (V, S, H, W) that are black at 0, and the value that is white."""
    array, axes = stored.array, stored.geometry.axes
    volumes = array.reshape(len(array) if axes.startswith("v") else 1, -1, *array.shape[-2:])
    if stored.name == "phase":
        return volumes + np.float32(np.pi), 2 * np.pi
    volumes = np.abs(volumes).astype(np.float32, copy=False)
    return volumes, float(np.percentile(volumes[volumes > 0], WHITE)) if volumes.any() else 255.0


def as_bytes(values: np.ndarray, white: float) -> np.ndarray:
    """Grey levels from 0 to 255."""
    return np.round(values.astype(float) / white * 255).clip(0, 255).astype(np.uint8)


def tiled(slices: np.ndarray, columns: int | None = None) -> np.ndarray:
    """Pictures (N, H, W) on one sheet, row by row. It is about square unless `columns` are given."""
    count, height, width = slices.shape
    columns = columns or math.ceil(math.sqrt(count))
    tiles = np.pad(slices, [(0, -count % columns), (0, 0), (0, 0)]).reshape(-1, columns, height, width)
    return tiles.transpose(0, 2, 1, 3).reshape(-1, columns * width)


def time_profiles(volumes: np.ndarray) -> np.ndarray:
    """Three pictures (3, H, W) of the place where a series (V, S, H, W) changes most.

    They are its slice's mean with a cross on it, its column with time running right, and its row with time
    running down.
    """
    count, slices, height, width = volumes.shape
    change = np.pad(volumes.std(axis=0), [(0, 0), (0, -height % BLOCK), (0, -width % BLOCK)])
    blocks = change.reshape(slices, -1, BLOCK, change.shape[2] // BLOCK, BLOCK)
    sums = blocks.sum(axis=(2, 4))
    index, top, left = np.unravel_index(sums.argmax(), sums.shape)
    down, across = np.unravel_index(blocks[index, top, :, left].argmax(), (BLOCK, BLOCK))
    frames, row, column = volumes[:, index], top * BLOCK + down, left * BLOCK + across

    marked = frames.mean(axis=0)
    for line in (marked[row], marked[:, column]):
        line[np.arange(len(line)) // DASH % 2 == 0] = volumes.max()
    rightwards, downwards = (np.arange(n) * count // n for n in (width, height))
    return np.stack([marked, frames[rightwards, :, column].T, frames[downwards, row]])
