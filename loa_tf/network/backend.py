"""Which code computes a Keras model's prior: the fused CPU kernel, or its layers."""

from loa_tf._support.runtime import tf
from loa_tf.priors.backend import obstacle, requested
from loa_tf.priors.fused import sweep
from loa_tf.settings.config import NetworkConfig, RidgeConfig


def choose_backend(
    request: str, config: NetworkConfig | RidgeConfig, dtype: str = "float32"
) -> tuple[str, str]:
    """The backend and the reason for it. `auto` follows `LOA_TF_BACKEND`, then prefers `fused`."""
    request = requested(request)
    if request == "keras":
        return "keras", "asked for"
    if reason := obstacle(request, config, dtype):
        return "keras", reason
    if request == "auto" and tf.config.get_visible_devices("GPU"):
        return "keras", "a GPU is present"
    return "fused", f"the C kernel's {sweep.BUILDS[0]} build"
