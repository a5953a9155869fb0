"""Sampling masks as people save them, brought to booleans (H, W) with zero frequency at the centre."""

import math
import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.arrays.conventions import as_numbers
from loa_tf.files.guesses.views import middle
from loa_tf.files.limits import dimensions
from loa_tf.physics.fourier import AXES


def as_mask(array: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
    """A boolean mask (H, W) from any two levels, a colour picture, a line, or a stack of copies."""
    values = np.abs(as_numbers(array, pairs=False).astype(complex)).squeeze()
    if values.ndim == 3 and values.shape[-1] in (3, 4) and values.shape[1:] != shape:
        values = values[..., :3].max(axis=-1)
    if not np.isfinite(values).all() or not values.any():
        raise InputError("the mask is empty, or holds NaN")
    if (abs(values / values.max() - 0.5) < 0.4).any():
        raise InputError("the mask has more than two levels; save it as 0 and 1")
    mask = values > values.max() / 2
    if mask.ndim > 2:
        first = shape is not None and mask.shape[:2] == shape != mask.shape[-2:]
        planes = np.moveaxis(mask, (0, 1), AXES) if first else mask
        mask = planes[(0,) * (mask.ndim - 2)]
        if (planes != mask).any():
            raise InputError(
                f"the mask is a stack of {dimensions(values.shape)} whose planes differ; give one"
            )
    if mask.ndim == 1 and shape is not None and len(mask) in shape:
        rows = len(mask) != shape[1] or array.shape[:2] == (shape[0], 1)
        mask = np.broadcast_to(mask[:, None] if rows else mask, shape).copy()
    if mask.ndim != 2 or mask.shape != (shape or mask.shape):
        hint = "; it seems to be transposed" if mask.shape[::-1] == shape else ""
        wanted = dimensions(shape) if shape else "two-dimensional"
        raise InputError(f"the mask is {dimensions(mask.shape) or 1}, and the slices are {wanted}{hint}")
    return mask


def as_masks(array: np.ndarray, shape: tuple[int, ...], frames: int, are_last: bool = False) -> np.ndarray:
    """Boolean masks (frames, H, W), or (1, H, W) if all frames share one. Each is as `as_mask` takes it.

    The frames are along the first axis of that length that fits, or if they `are_last`, along the last.
    """
    axes = [axis for axis, n in enumerate(array.shape) if n == frames > 1]
    is_one = array.size == math.prod(shape) and (shape[0], shape[1]) in pairwise(array.shape)
    is_grey = array.shape == (*shape, 4) and (array[..., :3] == array[..., :1]).all() and array[..., 3].all()
    for axis in () if is_one or is_grey else axes[::-1] if are_last else axes:
        with suppress(InputError):
            masks = np.stack([as_mask(plane, shape) for plane in np.moveaxis(array, axis, 0)])
            return masks[:1] if (masks == masks[0]).all() else masks
    try:
        return as_mask(array, shape)[None]
    except InputError as error:
        if frames > 1 and str(error).endswith("give one"):
            raise InputError(f"{error}, or one of {dimensions(shape)} for each of {frames} frames") from error
        raise


def centred(
    masks: np.ndarray, move: bool = True, name: str = "the mask", density: np.ndarray | None = None
) -> np.ndarray:
    """Masks (..., H, W) with their densest part at the centre, if `move` and it was at the corner.

    That move gives a warning, and so does an empty centre that stays, since the mask may be inverted.
    If these masks are some of many, `density` (H, W) is the mean of them all.
    """
    density = masks.reshape(-1, *masks.shape[-2:]).mean(axis=0) if density is None else density
    share, centre, corner = (
        part.mean() for part in (density, *(middle(d, 16) for d in (density, np.fft.fftshift(density))))
    )
    top, left = (max(0, n // 2 - 1) for n in density.shape)
    is_hollow = share > 0.2 and centre < share / 2 and not density[top : top + 3, left : left + 3].any()
    inverse_fits_better = is_hollow and corner < 1 and share - centre > corner - share
    hint = "its centre is empty, so it may be inverted: 1 must mark the points that are measured"
    if move and corner > centre + 0.25 and not inverse_fits_better:
        doubt = f" But {hint}." * bool(is_hollow and share > 0.5)
        warnings.warn(
            f"{name} had zero frequency at the corner, and was moved to the centre "
            f"({option('guess', False)} leaves it).{doubt}",
            stacklevel=2,
        )
        return np.fft.fftshift(masks, AXES)
    if is_hollow:
        warnings.warn(f"{name} is used as it is, but {hint}.", stacklevel=2)
    return masks
