"""A step as one graph that gives the same bits every time, and that is freed with its owner.

TensorFlow has no public interface for either aim, so each uses one private name. Where a version lacks that
name, the step is traced as usual: runs then repeat only to rounding, or old graphs stay in memory.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from loa_tf._support.runtime import tf

OP_CALLBACKS = "tensorflow.python.framework.op_callbacks"


class Traced:
    """`step`, traced for `specs`, which are structures of `tf.TensorSpec`s."""

    def __init__(self, step: Callable, *specs: Any) -> None:
        with _ordered_sums(), _passing_gradient_functions():
            self.function = tf.function(step, autograph=False).get_concrete_function(*specs)

    def __call__(self, *arguments: Any) -> Any:
        """The graph optimiser must not join the ordered additions into AddN again."""
        before = tf.config.optimizer.get_experimental_options().get("arithmetic_optimization")
        tf.config.optimizer.set_experimental_options({"arithmetic_optimization": False})
        try:
            return self.function(*arguments)
        finally:
            tf.config.optimizer.set_experimental_options({"arithmetic_optimization": before})


@contextmanager
def _ordered_sums() -> Iterator[None]:
    """Tapes add with AddN, which starts from whichever buffer is free. In this thread, add in order."""

    def in_order(kind: str, inputs: tuple, *_: Any, graph: Any = None, **__: Any) -> list | None:
        return [functools.reduce(tf.add, inputs)] if graph and kind == "AddN" and len(inputs) > 2 else None

    hooks = sys.modules.get(OP_CALLBACKS)
    getattr(hooks, "add_op_callback", id)(in_order)
    try:
        yield
    finally:
        getattr(hooks, "remove_op_callback", id)(in_order)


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
