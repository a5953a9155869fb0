"""Keep freed memory for the next temporary array, in place of asking the system for new pages each time."""

import ctypes
import functools
import os
import sys

MIB = 2**20
# mallopt(3): M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD. The pad keeps a thread's spare heaps alive.
SETTINGS = {-1: 256 * MIB, -2: 64 * MIB, -3: 32 * MIB}


@functools.cache
def keep_freed_memory() -> None:
    """Page faults otherwise take a quarter of training's time. A user's own settings are left alone."""
    chosen = any(name.startswith("MALLOC_") and name.endswith("_") for name in os.environ)
    if sys.platform != "linux" or chosen or "glibc.malloc" in os.environ.get("GLIBC_TUNABLES", ""):
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for parameter, value in SETTINGS.items():
            mallopt(parameter, value)
