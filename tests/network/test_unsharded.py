"""A graph kept on one thread computes what the plain graph does."""

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.network.unsharded import unsharded

SIGNATURE = [{"x": tf.TensorSpec([None, None])}, tf.TensorSpec((), "int32")]


def test_structure_open_sizes_and_variables_pass_through():
    factor = tf.Variable(2.0)

    def work(inputs, power):
        return {"scaled": factor * inputs["x"]}, (tf.reduce_sum(inputs["x"], 1) ** tf.cast(power, "float32"),)

    graph = tf.function(unsharded(work), input_signature=SIGNATURE, autograph=False)
    for value, shape in [(2, (1, 3)), (-5, (4, 2))]:
        factor.assign(value)
        x = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
        named, (sums,) = graph({"x": x}, 2)
        assert np.array_equal(named["scaled"], value * x)
        assert sums.numpy() == pytest.approx(x.sum(1) ** 2)
