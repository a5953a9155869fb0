"""A graph whose operations each stay on one thread."""

from collections.abc import Callable
from typing import Any

from loa_tf._support.runtime import tf


def unsharded(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, for tracing on a CPU, without TensorFlow's cutting of each operation into shards.

    The shards of a small operation would wait for the cores on which the kernel runs. `tf.config.threading`
    sets a limit for the whole process; MapDefun, mapped over one dummy element, sets it for one call.
    """

    def call(*arguments: Any) -> Any:
        body = tf.function(lambda _: function(*arguments), autograph=False)
        graph = body.get_concrete_function(tf.TensorSpec(()))
        outputs = tf.raw_ops.MapDefun(
            arguments=[tf.zeros(1)],
            captured_inputs=graph.captured_inputs,
            output_types=[output.dtype for output in graph.outputs],
            output_shapes=[output.shape for output in graph.outputs],
            f=graph,
            max_intra_op_parallelism=1,
        )
        return tf.nest.pack_sequence_as(graph.structured_outputs, [output[0] for output in outputs])

    return call
