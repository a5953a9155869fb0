"""Keras metrics of complex images."""

from collections.abc import Callable
from typing import Any, ClassVar

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.network.losses import as_complex, keras_name
from loa_tf.reporting import metrics


class Score(keras.metrics.Mean):
    """The mean over the images of a score of `loa_tf.score`."""

    score: ClassVar[Callable]

    def __init__(self, name: str | None = None, **kwargs: Any) -> None:
        super().__init__(name or self.score.__name__, **kwargs)
        self._direction = "up"  # for the callbacks that monitor it

    def update_state(self, y_true: Any, y_pred: Any, sample_weight: Any = None) -> None:
        values = tf.numpy_function(self.score, as_complex(y_true, y_pred)[::-1], tf.float64, stateful=False)
        super().update_state(tf.reshape(values, [-1]), sample_weight)


@keras.saving.register_keras_serializable("loa_tf")
class PSNR(Score):
    """20 log₁₀(max|x̂| / RMSE) of the magnitudes, in dB. Its name in the logs is "psnr"."""

    score = staticmethod(metrics.psnr)


@keras.saving.register_keras_serializable("loa_tf")
class SSIM(Score):
    """The structural similarity of the magnitudes. Its name in the logs is "ssim"."""

    score = staticmethod(metrics.ssim)


@keras.saving.register_keras_serializable("loa_tf")
def mean_squared_error(y_true: Any, y_pred: Any) -> tf.Tensor:
    return tf.reduce_mean(tf.abs(tf.subtract(*as_complex(y_true, y_pred))) ** 2, (-2, -1))


@keras.saving.register_keras_serializable("loa_tf")
def mean_absolute_error(y_true: Any, y_pred: Any) -> tf.Tensor:
    return tf.reduce_mean(tf.abs(tf.subtract(*as_complex(y_true, y_pred))), (-2, -1))


OF_THE_ERROR = {"meansquarederror": mean_squared_error, "meanabsoluteerror": mean_absolute_error}


def on_complex(metric: Any) -> Any:
    """Whatever `compile` takes as a metric, such that it sees the imaginary part."""
    found = keras.metrics.get(metric)
    if not (own := keras_name(found)):
        return metric
    if own not in OF_THE_ERROR:
        raise InputError(f"Keras' metric {own} is for real numbers; take one of loa_tf.metrics, or your own")
    name = metric if isinstance(metric, str) else getattr(found, "name", None) or found.__name__
    return keras.metrics.MeanMetricWrapper(OF_THE_ERROR[own], name=name)
