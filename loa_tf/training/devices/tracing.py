"""A step as one graph that gives the same bits every time, and that is freed with its owner.

TensorFlow has no public interface for either aim, so each touches one private name. Where a version lacks
that name, the step is traced as usual: runs then repeat only to rounding, or old graphs stay in memory.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from loa_tf._support.runtime import tf


class Traced:
    """`step`, traced for `spec`, a structure of `tf.TensorSpec`s."""

    def __init__(self, step: Callable[[Any], Any], spec: Any) -> None:
        with _ordered_sums(), _passing_gradient_functions():
            self.function = tf.function(step, autograph=False).get_concrete_function(spec)

    def __call__(self, data: Any) -> Any:
        with _sums_kept_apart():
            return self.function(data)


@contextmanager
def _ordered_sums() -> Iterator[None]:
    """Tapes add with AddN, which starts from whichever input's buffer is free. Add in order instead."""
    operations: Any = inspect.getmodule(tf.raw_ops.AddN)
    usual = getattr(operations, "add_n", None)
    if usual is None:
        yield
        return
    operations.add_n = lambda inputs, *_, **__: functools.reduce(tf.add, inputs)
    try:
        yield
    finally:
        operations.add_n = usual


@contextmanager
def _sums_kept_apart() -> Iterator[None]:
    """Keep the graph optimiser from joining those additions into AddN again."""
    before = tf.config.optimizer.get_experimental_options().get("arithmetic_optimization", True)
    tf.config.optimizer.set_experimental_options({"arithmetic_optimization": False})
    try:
        yield
    finally:
        tf.config.optimizer.set_experimental_options({"arithmetic_optimization": before})


@contextmanager
def _passing_gradient_functions() -> Iterator[None]:
    """Each use of `tf.custom_gradient` enters a global table, and holds its graph for good. Take them out."""
    registry = getattr(inspect.getmodule(tf.RegisterGradient), "gradient_registry", None)
    table = getattr(registry, "_registry", None)
    table = table if isinstance(table, dict) else {}
    before = set(table)
    yield
    for name in set(table) - before:
        if str(name).startswith("CustomGradient"):
            del table[name]
