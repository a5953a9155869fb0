"""The public functions: from names and paths to results. Those that learn load on first use."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from loa_tf.api.learning import Run, adapt, evaluate, train  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"learning": ["Run", "adapt", "evaluate", "train"]}
)
