"""Small views of a stack of k-space (S, C, H, W), from which to judge it quickly."""

import numpy as np

from loa_tf.physics.fourier import ifft2c

SLICES = 8


def some_slices(stack: np.ndarray, count: int = SLICES) -> np.ndarray:
    """A few slices, spread over the stack."""
    return stack[:: max(1, len(stack) // count)]


def power(stack: np.ndarray) -> np.ndarray:
    """The squared magnitude (H, W), summed over slices and coils."""
    return sum(
        (np.square(np.abs(part), dtype=float).sum(axis=0) for part in stack), np.zeros(stack.shape[2:])
    )


def middle(plane: np.ndarray, share: int) -> np.ndarray:
    """The window about the centre that spans one `share`-th of each side, and at least 5 points."""
    reach = [max(2, n // (2 * share)) for n in plane.shape]
    return plane[
        tuple(slice(max(0, n // 2 - r), n // 2 + r + 1) for n, r in zip(plane.shape, reach, strict=True))
    ]


def has_centre(measured: np.ndarray) -> bool:
    """Whether the lines about zero frequency are among those `measured`. An interleaved frame lacks some."""
    return bool(measured[max(0, len(measured) // 2 - 1) : len(measured) // 2 + 2].all())


def blurred(kspace: np.ndarray, width: int, shape: tuple[int, ...]) -> np.ndarray:
    """Images of `shape` from the central `width` lines. Most scans measure those fully, so nothing folds."""
    sides = np.minimum(np.minimum(kspace.shape[-2:], shape), width)
    window = np.sqrt(np.outer(*(np.hanning(side + 2)[1:-1] for side in sides)))

    def centre(array: np.ndarray) -> np.ndarray:
        top, left = np.array(array.shape[-2:]) // 2 - sides // 2
        return array[..., top : top + sides[0], left : left + sides[1]]

    padded = np.zeros((*kspace.shape[:-2], *shape), complex)
    centre(padded)[...] = centre(kspace) * window
    return ifft2c(padded)
