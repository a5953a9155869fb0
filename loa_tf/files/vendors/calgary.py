"""Calgary-Campinas' multi-coil files: real `kspace` (slices, H, W, 2 x coils), with the two parts in turn."""

from dataclasses import replace

import numpy as np

from loa_tf.files.guesses.origins import Moves
from loa_tf.files.limits import MAX_COILS
from loa_tf.files.records import Stored

CHANNELS = (24, 64)  # of the collection's two coils
NOTE = (
    "It was read as a Calgary-Campinas file: the last axis holds each coil's real and imaginary parts, and "
    "the image's origin was moved from index 0 to the centre."
)


def is_calgary(stored: Stored) -> bool:
    """Whether an HDF5 file's array has this layout. A first axis of two may be the parts instead."""
    shape = stored.array.shape
    if stored.name != "kspace" or stored.array.dtype.kind != "f" or len(shape) != 4:
        return False
    if stored.geometry.axes or stored.trajectory is not None or 2 in shape[1:] or shape[3] % 2:
        return False
    return shape[3] in CHANNELS or (shape[0] != 2 and shape[3] <= min(*shape[1:3], 2 * MAX_COILS))


def as_complex(stored: Stored) -> Stored:
    """Its k-space as complex numbers, with the phase that centres the image."""
    kspace = np.ascontiguousarray(stored.array, np.float32).view(np.complex64)
    Moves(split=(-2, -1)).apply(np.moveaxis(kspace, -1, 1))
    geometry = replace(stored.geometry, axes="shwc")
    return replace(stored, array=kspace, geometry=geometry, notes=(NOTE, *stored.notes))
