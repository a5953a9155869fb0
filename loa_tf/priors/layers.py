"""A prior as a Keras layer, and such a layer as the solver takes it."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import has_spare_thread, keras, tf

Value = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]

TRIAL_SHAPE = (2, 64, 64)  # of the images on which a layer of the user's is built


class PriorLayer(keras.layers.Layer):
    """A subclass defines `value`. A call gives R_ε and ∇R_ε, before the task weight."""

    _stock = ""  # the `_structure` for which the C kernel and NumPy can stand in

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Keras can load a subclass wherever its definition has run."""
        super().__init_subclass__(**kwargs)
        keras.saving.register_keras_serializable(cls.__module__.partition(".")[0])(cls)

    def value(self, x: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        """R_ε of each of the complex images x (images, H, W), which has its own ε."""
        raise NotImplementedError

    def call(self, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return with_gradient(self.value, x, epsilon)

    def build(self, input_shape: tuple) -> None:
        """Its layers build themselves when they are first called."""

    def compute_output_shape(self, *_: Any, **__: Any) -> tuple:
        return (None,), (None, None, None)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        """A subclass's __init__ need not take the arguments that all layers have."""
        taken = inspect.signature(cls.__init__).parameters
        takes_all = any(each.kind is each.VAR_KEYWORD for each in taken.values())
        return super().from_config({key: config[key] for key in config if takes_all or key in taken})

    @cached_property
    def layers(self) -> list[keras.layers.Layer]:
        """Its own layers, for `summary`."""
        return self._flatten_layers(include_self=False, recursive=False)

    @property
    def is_stock(self) -> bool:
        """Whether it is one of this package's, with no method overridden and no layer replaced."""
        return self._stock == self._structure()

    def ready(self) -> Self:
        """Itself, with every weight made."""
        if self.is_stock:
            if not self.built:
                self.build((None, None, None))
            return self
        x = tf.ones(TRIAL_SHAPE, np.result_type(self.dtype, np.complex64))
        if (shape := self(x, tf.ones(len(x), self.dtype))[0].shape) != (len(x),):
            raise InputError(f"{type(self).__name__}.value must give one number an image, not shape {shape}")
        return self

    def clone(self) -> Self:
        """A copy through its config, as a saved file gives one."""
        copy = self.from_config(self.get_config()).ready()
        if copy._structure() != self._structure():
            raise InputError(
                f"this {type(self).__name__} cannot be copied or saved: its config gives other layers than "
                "it has. Make its layers in the __init__ of a subclass"
            )
        for new, old in zip(copy.weights, self.weights, strict=True):
            new.assign(old)
            new.trainable = old.trainable
        return copy

    def _structure(self, kind: type | None = None) -> str:
        """Its class, and the class and the settings of each of its layers."""
        layers = [(type(layer), getattr(layer, "settings", None)) for layer in self._flatten_layers(False)]
        return repr((kind or type(self), layers))


def with_gradient(value: Value, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(x)
        r = tf.cast(value(x, epsilon), tf.float64)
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
