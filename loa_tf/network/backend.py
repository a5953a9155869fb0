"""Which code computes the regulariser: the fused CPU kernel, or Keras."""

import os

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf.priors.fused import sweep
from loa_tf.settings.config import NetworkConfig

BACKENDS = ("auto", "fused", "keras")


def choose_backend(request: str, config: NetworkConfig, dtype: str = "float32") -> tuple[str, str]:
    """The backend and the reason for it. `auto` follows `LOA_TF_BACKEND`, then prefers `fused`."""
    if request == "auto":
        request = os.environ.get("LOA_TF_BACKEND") or "auto"
    if request not in BACKENDS:
        raise InputError(f"unknown backend {request!r}; choose from {', '.join(BACKENDS)}")
    if request == "keras":
        return "keras", "asked for"
    if obstacle := _obstacle(config, dtype):
        if request == "fused":
            raise InputError(f"the fused backend cannot run: {obstacle}; use --backend keras")
        return "keras", obstacle
    if request == "auto" and tf.config.get_visible_devices("GPU"):
        return "keras", "a GPU is present"
    return "fused", f"the C kernel's {sweep.BUILDS[0]} build"


def _obstacle(config: NetworkConfig, dtype: str) -> str | None:
    if not sweep.BUILDS:
        return "the C kernel was not built; install again with GCC or Clang present"
    if dtype != "float32":
        return f"the C kernel has no {dtype}"
    if any(getattr(config, name) > limit for name, limit in sweep.LIMITS.items()):
        return f"the network is beyond the C kernel's limits, {sweep.LIMITS}"
    return None
