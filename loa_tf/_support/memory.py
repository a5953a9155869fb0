"""Keep freed memory for the next temporary array, in place of asking the system for new pages each time."""

import ctypes
import functools
import os
import sys

MIB = 2**20
# mallopt(3). The pad keeps a thread's spare heaps alive.
SETTINGS = {"TRIM_THRESHOLD": (-1, 256 * MIB), "TOP_PAD": (-2, 64 * MIB), "MMAP_THRESHOLD": (-3, 32 * MIB)}


@functools.cache
def keep_freed_memory() -> None:
    """glibc keeps blocks as large as the largest that was freed. So free one, and change no setting."""
    import numpy as np

    np.empty(32 * MIB - 2**16, np.uint8)


def tune_allocator() -> None:
    """For a command's own process and its workers, where it spares training most of its page faults."""
    chosen = any(name.startswith("MALLOC_") and name.endswith("_") for name in os.environ)
    if sys.platform != "linux" or chosen or "glibc.malloc" in os.environ.get("GLIBC_TUNABLES", ""):
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for name, (parameter, value) in SETTINGS.items():
            mallopt(parameter, value)
            os.environ[f"MALLOC_{name}_"] = str(value)
