"""Keep freed memory for the next temporary array, in place of asking the system for new pages each time."""

import functools

LARGEST = 2**25 - 2**16  # just below the size up to which glibc adapts


@functools.cache
def keep_freed_memory() -> None:
    """Page faults otherwise take a quarter of training's time.

    glibc keeps blocks as large as the largest that a program has freed. So free one, and change no setting.
    """
    import numpy as np

    np.empty(LARGEST, np.uint8)
