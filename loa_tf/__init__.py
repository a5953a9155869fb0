"""Accelerated MRI reconstruction by a tiny, provably convergent, meta-learned network.

The names below load on first use, so importing the package does not import TensorFlow. See docs/api.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loa_tf._support.errors import InputError

if TYPE_CHECKING:
    from loa_tf.api import adapt, evaluate, train
    from loa_tf.api.simulation import simulate
    from loa_tf.data.formats import read_image, read_kspace, write_image
    from loa_tf.inference.reconstruction import adapt_to_scan, reconstruct
    from loa_tf.network.storage import load_model, save_model
    from loa_tf.physics.masks import draw_mask
    from loa_tf.reporting.metrics import score

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "adapt",
    "adapt_to_scan",
    "draw_mask",
    "evaluate",
    "load_model",
    "read_image",
    "read_kspace",
    "reconstruct",
    "save_model",
    "score",
    "simulate",
    "train",
    "write_image",
]

_NAMES_IN = {
    "api": ("adapt", "evaluate", "train"),
    "data.formats": ("read_image", "read_kspace", "write_image"),
    "reporting.metrics": ("score",),
    "network.storage": ("load_model", "save_model"),
    "physics.masks": ("draw_mask",),
    "inference.reconstruction": ("adapt_to_scan", "reconstruct"),
    "api.simulation": ("simulate",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
