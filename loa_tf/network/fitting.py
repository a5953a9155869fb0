"""What `compile`, `fit` and `evaluate` need to know of a model whose outputs are complex images."""

from collections.abc import Mapping
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.network import losses, metrics


class ComplexModel(keras.Model):
    """Its losses and metrics get the images as they are."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.supports_jit = False  # Algorithm 1 takes its decisions in Python

    def compile(self, optimizer: Any = "adam", loss: Any = None, **options: Any) -> None:
        """As in Keras. The default loss is `loa_tf.losses.SquaredError`."""
        if options.get("loss_weights") is not None or len(tf.nest.flatten(loss)) > 1:
            raise InputError("the network has one output, so it takes one loss and no loss_weights")
        loss = tf.nest.flatten(loss)[0] or losses.SquaredError()
        losses.on_complex(loss)
        for key in ("metrics", "weighted_metrics"):
            if options.get(key):
                options[key] = list(map(metrics.on_complex, tf.nest.flatten(options[key])))
        super().compile(optimizer, loss, **options)

    def compile_from_config(self, config: dict[str, Any]) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config))
        if not self.optimizer.built:
            self.optimizer.build(self.trainable_variables)

    def compute_loss(
        self,
        x: Any = None,
        y: Any = None,
        y_pred: Any = None,
        sample_weight: Any = None,
        training: bool = True,
    ) -> tf.Tensor:
        if y is None:
            raise InputError("a batch is (inputs, truth), as `loa_tf.task_dataset` gives it")
        return sum(self.losses, losses.on_complex(self.loss)(y, y_pred, sample_weight))

    def compute_metrics(self, x: Any, y: Any, y_pred: Any, sample_weight: Any = None) -> dict[str, tf.Tensor]:
        for truth, image in zip(by_size(y), by_size(y_pred), strict=True):
            logs = super().compute_metrics(x, truth, image, sample_weight)
        return logs

    def export(self, *args: Any, **kwargs: Any) -> None:
        raise InputError(
            "Algorithm 1 takes its decisions in Python, so an exported graph would not run; use `save`"
        )

    def summary(self, *args: Any, expand_nested: bool = True, **kwargs: Any) -> None:
        """As in Keras, with the regulariser's own layers."""
        super().summary(*args, expand_nested=expand_nested, **kwargs)


def by_size(part: Any) -> tuple:
    """The inputs, the truth or the images of a batch. A batch of several sizes has a tuple of each."""
    return tuple(part) if isinstance(part, tuple | list) else (part,)


def checked_inputs(inputs: Any) -> tuple[Mapping[str, tf.Tensor], ...]:
    """`by_size`, for what a network is called on."""
    for each in by_size(inputs):
        if not (
            isinstance(each, Mapping) and {"kspace", "mask"} <= each.keys() and {"task", "weight"} & {*each}
        ):
            raise InputError("a network takes a dict of `kspace`, `mask`, and `task` or `weight`")
    return by_size(inputs)
