"""How Algorithm 2 fills a batch. Training follows this, and the controls count their budgets by it."""

import math

from loa_tf.settings.config import Config

FEW_TASKS = 8  # up to so many, each of Algorithm 2's batches holds every task


def mixes_tasks(config: Config) -> bool:
    """A batch's images share their kernels, so where tasks have their own, a batch has one task."""
    return not config.network.adaptable


def half_batch(config: Config, tasks: int) -> int:
    """The slices of the training batch, and of the validation batch."""
    multiple = tasks if mixes_tasks(config) and tasks <= FEW_TASKS else 1
    return multiple * math.ceil(config.training.batch / 2 / multiple)
