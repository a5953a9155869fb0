"""Losses on complex images. Keras' own `Loss` casts to real numbers, which drops the imaginary part."""

from typing import Any

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.network.data_term import squared_norm

# Those of Keras' losses that depend on the error alone. They are given its modulus.
OF_THE_ERROR = ("meansquarederror", "meanabsoluteerror", "huber", "logcosh")


class ComplexLoss(keras.losses.Loss):
    """A subclass defines `call(y_true, y_pred)`, which gets complex images and gives each one's loss."""

    def __call__(self, y_true: Any, y_pred: Any, sample_weight: Any = None) -> tf.Tensor:
        return tf.cast(self.reduced(self.each(y_true, y_pred), sample_weight), self.dtype)

    def each(self, y_true: Any, y_pred: Any) -> tf.Tensor:
        """The loss of each image. Images of several sizes come as a tuple, with an entry for each size."""
        if isinstance(y_pred, tuple):
            return tf.concat([self.each(*pair) for pair in zip(y_true, y_pred, strict=True)], 0)
        values = tf.convert_to_tensor(self.call(*as_complex(y_true, y_pred)))
        if values.dtype.is_complex:
            raise InputError("the loss gives complex numbers; take tf.abs of the error in it")
        over_pixels = tf.reduce_sum if self.reduction == "sum" else tf.reduce_mean
        return tf.reshape(over_pixels(values, list(range(1, len(values.shape)))), [-1])

    def reduced(self, values: tf.Tensor, sample_weight: Any = None) -> tf.Tensor:
        """Those values, weighted and summed or averaged as Keras does."""
        return _AsGiven("reduced", self.reduction, values.dtype.name)(values, values, sample_weight)


@keras.saving.register_keras_serializable("loa_tf")
class SquaredError(ComplexLoss):
    """The paper's loss of an image, ½‖x − x̂‖², summed over its pixels.

    Args:
        magnitude: Compare magnitudes, and not complex values.
        reduction: As in Keras. The default is the mean over the batch, and the paper's L is "sum".
    """

    def __init__(
        self, magnitude: bool = False, reduction: str = "sum_over_batch_size", **kwargs: Any
    ) -> None:
        super().__init__(reduction=reduction, **kwargs)
        self.magnitude = magnitude

    def call(self, y_true: tf.Tensor, y_pred: tf.Tensor) -> tf.Tensor:
        return squared_norm(tf.abs(y_pred) - tf.abs(y_true) if self.magnitude else y_pred - y_true) / 2

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"magnitude": self.magnitude}


def on_complex(loss: Any) -> ComplexLoss:
    """Whatever `compile` takes as a loss, such that it sees the imaginary part."""
    loss = keras.losses.get(loss)
    if isinstance(loss, ComplexLoss):
        return loss
    own = keras_name(loss)
    if own and own not in OF_THE_ERROR:
        raise InputError(
            f"Keras' loss {own} is for real numbers; take loa_tf.losses.SquaredError, or your own"
        )
    function = getattr(loss, "call", loss)
    wrapped = ComplexLoss(reduction=getattr(loss, "reduction", "sum_over_batch_size"))
    wrapped.call = (lambda truth, image: function(0 * (e := tf.abs(image - truth)), e)) if own else function
    return wrapped


def keras_name(thing: Any) -> str | None:
    """The name of a loss or a metric of Keras' own, spelled alike for its function and its class."""
    name = getattr(thing, "__name__", type(thing).__name__).replace("_", "").lower()
    return name if thing.__module__.startswith("keras.") and not name.endswith("wrapper") else None


def as_complex(y_true: Any, y_pred: Any) -> tuple[Any, tf.Tensor]:
    """Both in one complex type. A truth that is a dict stays as it is."""
    image = tf.convert_to_tensor(y_pred)
    image = image if image.dtype.is_complex else tf.cast(image, tf.complex64)
    return y_true if isinstance(y_true, dict) else tf.cast(y_true, image.dtype), image


class _AsGiven(keras.losses.Loss):
    def call(self, y_true: tf.Tensor, y_pred: tf.Tensor) -> tf.Tensor:
        return y_pred
