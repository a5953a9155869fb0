"""Numbers as people save them, brought to finite float32 or complex64."""

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.axes import long_axes
from loa_tf.files.limits import dimensions


def as_numbers(array: np.ndarray, pairs: bool) -> np.ndarray:
    """Join real and imaginary parts: two fields, or if `pairs`, a last axis of length 2."""
    fields = array.dtype.names or ()
    if sorted(name[0].lower() for name in fields) == ["i", "r"]:
        imaginary, real = sorted(fields, key=str.lower)
        return array[real] + np.complex64(1j) * array[imaginary]
    if array.dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {array.dtype}, not numbers")
    lengths = long_axes(array.shape)
    if pairs and array.dtype.kind != "c" and len(lengths) > 2 and lengths[-1] == 2:
        last = max(axis for axis, n in enumerate(array.shape) if n == 2)
        return array.take(0, last) + np.complex64(1j) * array.take(1, last)
    return array


def parts_axis(array: np.ndarray) -> int | None:
    """Which axis of a real array holds the two parts of complex numbers: the last, or the only one of 2."""
    lengths, twos = long_axes(array.shape), [axis for axis, n in enumerate(array.shape) if n == 2]
    if np.iscomplexobj(array) or len(lengths) < 3 or not twos:
        return None
    if len(twos) > 1 and lengths[-1] != 2:
        raise InputError(
            f"it holds real numbers, and more than one axis of its {dimensions(array.shape)} array may be "
            f"the real and imaginary parts; name that one p in {option('axes')}, as in "
            f"{option('axes', 'sphw')}"
        )
    return twos[-1]


def join_parts(array: np.ndarray, axis: int) -> np.ndarray:
    """Complex numbers from an axis of two: real and imaginary parts, or magnitudes and phases in radians."""
    if array.shape[axis] != 2 or np.iscomplexobj(array):
        raise InputError(f"the axis that {option('axes')} calls p must hold two real parts")
    first, second = array.take(0, axis), array.take(1, axis)
    low, high = float(second.min()), float(second.max())
    is_angle = max(abs(low), abs(high - 2 * np.pi)) < 0.1 or max(abs(low + np.pi), abs(high - np.pi)) < 0.1
    if is_angle and first.min() >= 0:
        return first * np.exp(np.complex64(1j) * second)
    return first + np.complex64(1j) * second


def as_single(array: np.ndarray) -> np.ndarray:
    """Finite float32 or complex64, in C order and this machine's byte order."""
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)
    for index, part in enumerate(array):
        if not np.isfinite(part).all():
            raise InputError(f"it holds NaN or infinite values, first in slice {index}")
    return array
