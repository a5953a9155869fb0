"""The check of arrays that a caller passes. `settings/options.py` checks their numbers."""

import numpy as np

from loa_tf._support.errors import InputError


def finite_numbers(array: np.ndarray, name: str, axes: int = 1) -> np.ndarray:
    """A copy in floating point."""
    array = np.asarray(array)
    if array.dtype.kind not in "iufc" or not array.size or array.ndim < axes or not np.isfinite(array).all():
        raise InputError(
            f"{name} must be finite numbers on {axes} or more axes, not {array.shape} of {array.dtype}"
        )
    return array.astype(np.result_type(array, np.float32))
