"""The largest input taken. Headers are checked against it before any array is made."""

import math
from collections.abc import Sequence

from loa_tf._support.errors import InputError

MAX_SAMPLES = 2**30  # 8 GiB as complex64: twice a 32-coil scan of 256 x 256 x 256
MAX_SIDE = 4096
MAX_COILS = 128
MAX_LINES = 2**22  # readouts in a raw file
MAX_DEFLATION = 1040  # no gzip or zip stream expands by more
MAX_SPARSITY = 256  # points of k-space for each one that a raw file stores
SMALL = 2**22  # samples that cost too little memory to ask whether the file stores them


def check_size(shape: Sequence[int], sides: bool = True) -> None:
    """Refuse a shape that is empty or too large. Off the grid, `sides` may have any length."""
    samples = math.prod(int(n) for n in shape)
    if min(shape, default=1) < 1:
        raise InputError(f"its array is empty ({dimensions(shape)})")
    if samples > MAX_SAMPLES or (sides and max(shape, default=1) > MAX_SIDE):
        raise InputError(
            f"its header claims {dimensions(shape)} samples; the limits are {MAX_SIDE} along an axis "
            f"and {MAX_SAMPLES:,} in all"
        )


def check_length(shape: Sequence[int], itemsize: int, available: int) -> None:
    """Refuse also a shape that needs more than the `available` bytes."""
    check_size(shape, sides=False)
    needed = math.prod(int(n) for n in shape) * itemsize
    if needed > available:
        raise InputError(f"it is truncated: {dimensions(shape)} samples need {needed:,} bytes")


def dimensions(shape: Sequence[int]) -> str:
    """A shape as people write it: 160x180."""
    return "x".join(map(str, shape))
