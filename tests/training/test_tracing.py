"""The step's graph, with TensorFlow's private names as they are, and as a later version might have them."""

import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.training.devices import tracing

X = np.array([1.0, 2.0], np.float32)


def step(x):
    """The gradient of Σ x³ + x² + x, whose three parts the tape has to add."""

    @tf.custom_gradient
    def cube(x):
        return x**3, lambda upstream: 3 * x**2 * upstream

    with tf.GradientTape() as tape:
        tape.watch(x)
        total = tf.reduce_sum(cube(x) + tf.square(x) + x)
    return tape.gradient(total, x)


def trace_and_check():
    traced = tracing.Traced(step, tf.TensorSpec((2,)))
    np.testing.assert_allclose(traced(tf.constant(X)), 3 * X**2 + 2 * X + 1, rtol=1e-6)
    return {operation.type for operation in used_operations(traced.function.graph)}


def used_operations(graph):
    used, waiting = set(), [output.op for output in graph.outputs]
    while waiting:
        used.add(operation := waiting.pop())
        waiting += {tensor.op for tensor in operation.inputs} - used
    return used


def test_sums_are_ordered_in_the_step_and_nowhere_else():
    assert "AddN" not in trace_and_check()
    plain = tf.function(step, autograph=False).get_concrete_function(tf.TensorSpec((2,)))
    assert "AddN" in {operation.type for operation in plain.graph.get_operations()}


@pytest.mark.parametrize(
    "module", [None, SimpleNamespace(), SimpleNamespace(gradient_registry=SimpleNamespace(_registry=7))]
)
def test_without_the_private_names_the_step_is_traced_as_usual(monkeypatch, module):
    monkeypatch.setattr(tracing, "inspect", SimpleNamespace(getmodule=lambda _: module))
    monkeypatch.setattr(tracing, "OP_CALLBACKS", "absent")
    assert "AddN" in trace_and_check()


def graph_is_freed():
    graph = weakref.ref(tracing.Traced(step, tf.TensorSpec((2,))).function.graph)
    gc.collect()
    return graph() is None


def test_a_graph_is_freed_with_its_owner_only_while_the_private_table_is_found(monkeypatch):
    assert graph_is_freed()
    monkeypatch.setattr(tracing, "inspect", SimpleNamespace(getmodule=lambda _: None))
    assert not graph_is_freed()


def test_a_failed_trace_leaves_tensorflow_as_it_was():
    with pytest.raises(ZeroDivisionError):
        tracing.Traced(lambda x: 1 / 0, tf.TensorSpec((2,)))
    plain = tf.function(step, autograph=False).get_concrete_function(tf.TensorSpec((2,)))
    assert "AddN" in {operation.type for operation in plain.graph.get_operations()}
