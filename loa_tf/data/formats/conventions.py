"""Arrays as people save them, brought to our conventions: complex numbers, the origin, and masks."""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats.axes import long_axes
from loa_tf.data.formats.limits import dimensions
from loa_tf.physics.fourier import AXES, fft2c, ifft2c

CORNERS = ("auto", "none", "kspace", "image", "both")  # which of the two has its origin at index 0


def as_numbers(array: np.ndarray, pairs: bool) -> np.ndarray:
    """Join real and imaginary parts: two fields, or if `pairs`, a last axis of length 2."""
    fields = array.dtype.names or ()
    if [name[0].lower() for name in fields] == ["r", "i"]:
        return array[fields[0]] + np.complex64(1j) * array[fields[1]]
    if array.dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {array.dtype}, not numbers")
    lengths = long_axes(array.shape)
    if pairs and array.dtype.kind != "c" and len(lengths) > 2 and lengths[-1] == 2:
        last = max(axis for axis, n in enumerate(array.shape) if n == 2)
        return array.take(0, last) + np.complex64(1j) * array.take(1, last)
    return array


def as_single(array: np.ndarray) -> np.ndarray:
    """Finite float32 or complex64, in C order and this machine's byte order."""
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)
    for index, part in enumerate(array):
        if not np.isfinite(part).all():
            raise InputError(f"it holds NaN or infinite values, first in slice {index}")
    return array


def power(array: np.ndarray) -> np.ndarray:
    """The squared magnitude (H, W) of a stack (S, C, H, W), summed over slices and coils."""
    return sum(
        (np.square(np.abs(part), dtype=float).sum(axis=0) for part in array), np.zeros(array.shape[2:])
    )


def middle(plane: np.ndarray, share: int) -> np.ndarray:
    """The window about the centre that spans one `share`-th of each side, and at least 5 points."""
    reach = [max(2, n // (2 * share)) for n in plane.shape]
    return plane[
        tuple(slice(max(0, n // 2 - r), n // 2 + r + 1) for n, r in zip(plane.shape, reach, strict=True))
    ]


def looks_like_kspace(array: np.ndarray) -> bool:
    """Whether the energy of a complex stack is more concentrated as it stands than after a transform."""
    sample = array[len(array) // 2, :4].astype(complex)
    return bool(np.abs(sample).sum() < np.abs(ifft2c(sample)).sum())


def centre(kspace: np.ndarray, corner: str) -> list[str]:
    """Move both origins to index `n // 2`, in place, and say what was moved. `corner` is one of CORNERS."""
    if corner not in CORNERS:
        raise InputError(f"--corner must be one of {', '.join(CORNERS)}, not {corner!r}")
    notes = []
    sample = slice(None, None, max(1, len(kspace) // 8))
    axes = _corner_axes(power(kspace[sample])) if corner == "auto" else AXES * (corner in ("kspace", "both"))
    if axes:
        for part in kspace:
            part[...] = np.fft.fftshift(part, axes)
        notes.append(
            "Zero frequency was at the corner, and was moved to the centre (--corner none leaves it)."
        )
    if corner in ("image", "both") or (corner == "auto" and _is_split(power(ifft2c(kspace[sample, :8])))):
        impulse = np.zeros(kspace.shape[2:])
        impulse[0, 0] = np.sqrt(impulse.size)
        kspace *= fft2c(impulse)
        notes.append(
            "The image was split over the corners, and was moved to the centre (--corner none leaves it)."
        )
    return notes


def _corner_axes(energy: np.ndarray) -> tuple[int, ...]:
    """The axes to shift, if that brings far more energy to the centre."""
    gains = {axes: middle(np.fft.fftshift(energy, axes), 8).sum() for axes in (AXES, (-2,), (-1,))}
    best = max(gains, key=lambda axes: gains[axes])
    return best if gains[best] > max(10 * middle(energy, 8).sum(), energy.sum() / 4) else ()


def _is_split(energy: np.ndarray) -> bool:
    """Whether all four edges of an image are far brighter than the lines through its centre."""
    profiles = energy.mean(axis=0), energy.mean(axis=1)
    return all(min(p[0], p[-1]) > max(8 * p[len(p) // 2], p.mean()) for p in profiles)


def as_mask(array: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
    """A centred boolean mask (H, W) from any two levels, a colour picture, a line, or a stack of copies."""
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
        rows = len(mask) != shape[1] or array.shape == (shape[0], 1)
        mask = np.broadcast_to(mask[:, None] if rows else mask, shape).copy()
    if mask.ndim != 2 or mask.shape != (shape or mask.shape):
        hint = "; it seems to be transposed" if mask.shape[::-1] == shape else ""
        wanted = dimensions(shape) if shape else "two-dimensional"
        raise InputError(f"the mask is {dimensions(mask.shape) or 1}, and the slices are {wanted}{hint}")
    shifted = np.fft.fftshift(mask)
    return shifted if middle(shifted, 16).mean() > middle(mask, 16).mean() + 0.25 else mask
