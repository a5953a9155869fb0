"""A prior as a Keras layer, and such a layer as the solver takes it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from loa_tf._support.runtime import has_spare_thread, keras, tf

Value = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]


class PriorLayer(keras.layers.Layer):
    """A subclass defines `value`. A call gives R_ε and ∇R_ε, before the task weight."""

    def value(self, x: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        """R_ε in float64, for each of the complex images x (images, H, W), which has its own ε."""
        raise NotImplementedError

    def call(self, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return with_gradient(self.value, x, epsilon)


def with_gradient(value: Value, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(x)
        r = value(x, epsilon)
    return r, tape.gradient(r, x, unconnected_gradients="zero")


class OnArrays:
    """A layer's call on NumPy planes (..., H, W). It runs on TensorFlow's device."""

    def __init__(self, layer: Callable, dtype: Any) -> None:
        self.dtype = np.result_type(dtype, np.complex64)
        spec = tf.TensorSpec((None,) * 3, self.dtype), tf.TensorSpec((None,), dtype)
        self.call = layer  # operation by operation, which is slower but needs no thread
        if has_spare_thread():
            self.call = tf.function(layer, autograph=False).get_concrete_function(*spec)

    def __call__(self, x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
        planes = tf.constant(x.reshape(-1, *x.shape[-2:]).astype(self.dtype))
        epsilons = tf.constant([epsilon] * len(planes), planes.dtype.real_dtype)
        with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR"):  # training holds the others
            values, gradient = self.call(planes, epsilons)
        return float(values.numpy().sum()), gradient.numpy().reshape(x.shape)


def energy_model(model: keras.Model) -> OnArrays:
    """The prior of a model that gives each image's energy, or terms that add up to it.

    It gets complex (images, H, W), unless its input is declared as real: then a last axis of 2 takes the real
    and the imaginary part, and otherwise the two parts are images of their own.
    """
    (declared, *_) = getattr(model, "inputs", None) or [tf.TensorSpec([None] * 3, tf.complex64)]

    def value(x: tf.Tensor, _: tf.Tensor) -> tf.Tensor:
        if not tf.as_dtype(declared.dtype).is_complex:
            parts = [tf.math.real(x), tf.math.imag(x)]
            x = tf.stack(parts, -1) if declared.shape[3:] == (2,) else tf.concat(parts, 0)
        return tf.reduce_sum(tf.cast(model(x[..., None] if declared.shape[3:] == (1,) else x), tf.float64))

    return OnArrays(lambda x, epsilon: with_gradient(value, x, epsilon), model.compute_dtype)
