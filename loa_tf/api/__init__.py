"""The public functions: from names and paths to results."""

from loa_tf.api.learning import Run, adapt, evaluate, train

__all__ = ["Run", "adapt", "evaluate", "train"]
