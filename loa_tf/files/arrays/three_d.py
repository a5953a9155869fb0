"""Arrays of 3-D k-space. The readout is transformed, and each position along it is a slice."""

import warnings

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.axes import long_axes
from loa_tf.files.guesses.encoding import frequency_axes, readout_axis, whole_span
from loa_tf.files.limits import dimensions

BART_COILS = 3


def order_of_3d(array: np.ndarray, name: str) -> str:
    """The axis order of an array in the format `name` if it is 3-D k-space, and else an empty one."""
    if name == "cfl" and len(long_axes(array.shape[:BART_COILS])) < 3:
        return ""
    if not (axes := frequency_axes(array)):
        return ""
    if (readout := readout_axis(array, axes)) is None:
        raise InputError(
            f"its 3-D k-space ({dimensions([array.shape[n] for n in axes])}) has gaps along all three axes, "
            "and one, the readout, must be complete; if it holds slices, name its axes with "
            f"{option('axes')}"
        )
    rows, columns = (axis for axis in axes if axis != readout)
    others = [axis for axis, n in enumerate(array.shape) if n > 1 and axis not in axes]
    nearest = min(others, key=lambda other: min(abs(other - axis) for axis in axes), default=None)
    letters = {readout: "x", rows: "h", columns: "w", BART_COILS if name == "cfl" else nearest: "c"}
    return "".join(letters.get(axis, "v") if n > 1 else "1" for axis, n in enumerate(array.shape))


def transform_readout(kspace: np.ndarray) -> list[str]:
    """Turn the first axis of (readout, C, H, W) into slices, in place. Returns what should be known of it."""
    span = whole_span(np.asarray(kspace.any(axis=1)))
    if kspace.any() and not span:
        warnings.warn(
            "the axis that was named x has gaps, so it is not the readout, and the image will be folded.",
            stacklevel=2,
        )
    for coil in kspace.swapaxes(0, 1):  # the whole of it may fill half the memory
        coil[...] = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(coil, 0), axis=0, norm="ortho"), 0)
    return ["The unmeasured part of its readout was filled with zeros."] * (0 < span < 1 - 2 / len(kspace))
