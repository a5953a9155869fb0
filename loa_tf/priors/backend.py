"""Whether a prior's fused kernel can run, and whether it is wanted."""

import os

from loa_tf._support.errors import InputError
from loa_tf.priors.fused import sweep
from loa_tf.settings.config import NetworkConfig, RidgeConfig

BACKENDS = ("auto", "fused", "keras")


def requested(backend: str) -> str:
    """The backend asked for. `auto` follows `LOA_TF_BACKEND`."""
    if backend == "auto":
        backend = os.environ.get("LOA_TF_BACKEND") or "auto"
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
    return backend


def obstacle(backend: str, config: NetworkConfig | RidgeConfig, dtype: str = "float32") -> str | None:
    """Why the kernel cannot run, if it cannot. That is an error if the kernel was asked for."""
    if not sweep.BUILDS:
        reason = "the C kernel was not built; install again with GCC or Clang present"
    elif dtype != "float32":
        reason = f"the C kernel has no {dtype}"
    elif isinstance(config, NetworkConfig) and any(
        getattr(config, n) > most for n, most in sweep.LIMITS.items()
    ):
        reason = f"the network is beyond the C kernel's limits, {sweep.LIMITS}"
    else:
        return None
    if requested(backend) == "fused":
        raise InputError(f"the fused backend cannot run: {reason}; use --backend keras")
    return reason
