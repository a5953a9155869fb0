"""How many cores this process may use."""

import os

from loa_tf._support.errors import InputError


def thread_count() -> int:
    """`LOA_TF_THREADS` if it is set, else the cores that the process is allowed to run on."""
    setting = os.environ.get("LOA_TF_THREADS", "").strip()
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"LOA_TF_THREADS must be a whole number of at least 1, not {setting!r}")
    return int(setting)
