"""An error map against the true error."""

import numpy as np
from scipy.stats import spearmanr

BLOCK = 8


def blocks(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The means of `values` (H, W) over the blocks that lie wholly inside the object."""
    rows, columns = (side // BLOCK for side in inside.shape)

    def means(plane: np.ndarray) -> np.ndarray:
        return plane[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns, BLOCK).mean((1, 3))

    return means(values.astype(float))[means(inside) == 1]


def rank_correlation(expected: np.ndarray, error: np.ndarray, inside: np.ndarray) -> float:
    """Of the squares of two maps (H, W), over blocks."""
    return spearmanr(*(blocks(each.astype(float) ** 2, inside) for each in (expected, error))).statistic


def true_psnr(image: np.ndarray, truth: np.ndarray, inside: np.ndarray) -> float:
    return 20 * np.log10(truth.max() / np.sqrt(np.mean((np.abs(image) - truth)[inside].astype(float) ** 2)))
