"""From a coarse grid over the field of view to the image's own, with edges that wrap."""

from functools import lru_cache

import numpy as np

from loa_tf.physics.phase import unit

Sides = tuple[int, ...]


def upsampled(coarse: np.ndarray, shape: Sides, margins: Sides, cubic: bool = True) -> np.ndarray:
    """Square images (..., grid, grid) at `shape` and without its `margins`, by Keys's cubic or linearly."""
    rows, columns = (_weights(coarse.shape[-1], *side, cubic) for side in zip(shape, margins, strict=True))
    return rows @ coarse @ columns.T


def upsampled_maps(maps: np.ndarray, shape: Sides, margins: Sides = (0, 0)) -> np.ndarray:
    """The same for unit vectors (sets, C, grid, grid), which come out not quite normalised.

    Maps hold the image's phase, which may turn quickly or wind about a point. Neighbours then cancel, and
    what is left of them points the wrong way. So that phase is taken out for each axis, and put back after.
    """
    rows, columns = (_weights(maps.shape[-1], *side, True) for side in zip(shape, margins, strict=True))
    taller = _aligned(maps.swapaxes(-1, -2)) @ rows.T
    fine = _aligned(taller.swapaxes(-1, -2)) @ columns.T
    plain = upsampled(maps.conj(), shape, margins)
    plain *= fine
    fine *= unit(plain.sum(-3, keepdims=True)).conj()
    return fine


def _aligned(maps: np.ndarray) -> np.ndarray:
    """Each vector of a row, turned in phase to match the one before it. The row closes on itself."""
    turns = np.cumsum(np.angle((maps.conj() * np.roll(maps, 1, -1)).sum(-3, keepdims=True)), -1)
    gap = np.angle(np.exp(1j * turns[..., -1:]))
    return maps * np.exp(1j * (turns - gap * np.linspace(0, 1, maps.shape[-1], False, dtype=turns.dtype)))


@lru_cache(maxsize=8)
def _weights(grid: int, n: int, margin: int, cubic: bool) -> np.ndarray:
    places = (np.arange(margin, n - margin)[:, None] - n // 2) * grid / n
    d = abs((places - np.arange(grid)) % grid - grid // 2)
    keys = np.where(d < 1, 1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * (d - 1) * (d - 2) ** 2 * (d < 2))
    return (keys if cubic else np.maximum(0, 1 - d)).astype(np.float32)
