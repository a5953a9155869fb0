"""Which code computes a learned prior. It is settled when a model is opened, and the model keeps it."""

import os
from collections.abc import Callable

from loa_tf._support.errors import InputError, option
from loa_tf.priors.fused import sweep
from loa_tf.settings.config import Architecture

BACKENDS = ("auto", "fused", "keras")


def requested(backend: str) -> str:
    """The backend asked for. `auto` follows `LOA_TF_BACKEND`."""
    if backend == "auto":
        backend = os.environ.get("LOA_TF_BACKEND") or "auto"
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
    return backend


def choose_backend(
    request: str, config: Architecture, dtype: str = "float32", has_gpu: Callable[[], object] = bool
) -> tuple[str, str]:
    """The C kernel, "fused", wherever it can run, or else "keras"; and the reason."""
    request = requested(request)
    if request == "keras":
        return "keras", "asked for"
    if request == "auto" and has_gpu():
        return "keras", "a GPU is present"
    if not sweep.BUILDS:
        reason = "the C kernel was not built; install again with GCC or Clang present"
    elif dtype != "float32":
        reason = f"the C kernel has no {dtype}"
    elif any(getattr(config, name, 0) > most for name, most in sweep.LIMITS.items()):
        reason = f"the network is beyond the C kernel's limits, {sweep.LIMITS}"
    else:
        return "fused", f"the C kernel's {sweep.BUILDS[0]} build"
    if request == "fused":
        raise InputError(f"the fused backend cannot run: {reason}; use {option('backend', 'keras')}")
    return "keras", reason
