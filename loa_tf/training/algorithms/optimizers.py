"""The optimisers for θ: the paper's Adam, and a preconditioned Adam that needs fewer steps."""

import math
from collections.abc import Sequence
from typing import Any

from loa_tf._support.runtime import keras, tf
from loa_tf.settings.config import TrainingConfig


class Soap(keras.optimizers.Optimizer):
    """Adam in the eigenbasis of the gradients' covariance, a method known as SOAP.

    A kernel counts as a matrix (taps × inputs, outputs), with a running covariance for each side.
    Neighbouring pixels are nearly equal, so the loss is far stiffer along smooth filters than along sharp
    ones; the rotation lets Adam scale those directions apart. Other variables take Adam's own step.
    """

    def __init__(
        self,
        learning_rate: float,
        beta_1: float = 0.9,
        beta_2: float = 0.98,
        epsilon: float = 1e-4,
        **kwargs: Any,
    ) -> None:
        super().__init__(learning_rate, **kwargs)
        self.beta_1, self.beta_2, self.epsilon = beta_1, beta_2, epsilon

    def build(self, variables: Sequence[keras.Variable]) -> None:
        super().build(variables)
        self.slots = []
        for variable in variables:
            sides = _matrix(variable).shape if len(variable.shape) == 4 else ()
            shapes = [variable.shape, variable.shape, *((side, side) for side in sides)]
            self.slots.append([self.add_variable(shape, dtype=variable.dtype) for shape in shapes])

    def update_step(self, gradient: tf.Tensor, variable: keras.Variable, learning_rate: tf.Tensor) -> None:
        first, second, *covariances = self.slots[self._get_variable_index(variable)]
        count = tf.cast(self.iterations + 1, variable.dtype)

        def average(running: keras.Variable, new: tf.Tensor, beta: float) -> tf.Tensor:
            value = beta * running + (1 - beta) * new
            running.assign(value)
            return value / (1 - beta**count)

        bases = []
        for covariance, g in zip(
            covariances, (_matrix(gradient), tf.transpose(_matrix(gradient))), strict=False
        ):
            bases.append(_eigenvectors(average(covariance, g @ tf.transpose(g), self.beta_2)))
        mean = _rotate(average(first, gradient, self.beta_1), bases)
        spread = tf.sqrt(average(second, tf.square(_rotate(gradient, bases)), self.beta_2))
        step = tf.clip_by_value(mean / (spread + self.epsilon), -1, 1)  # `spread` lags when the basis turns
        rate = tf.cast(learning_rate, variable.dtype)
        self.assign_sub(variable, rate * _rotate(step, [tf.transpose(basis) for basis in bases]))


class Cosine(keras.callbacks.Callback):
    """Takes a trainer's learning rate from the first to the final one of its settings, round by round."""

    def on_train_batch_begin(self, batch: int, logs: dict | None = None) -> None:
        c = self.model.config
        cosine = (1 + tf.cos(math.pi * tf.cast(self.model.round, tf.float32) / sum(c.rounds))) / 2
        self.model.optimizer.learning_rate = (
            c.final_learning_rate + (c.learning_rate - c.final_learning_rate) * cosine
        )


def make_optimizer(config: TrainingConfig) -> keras.optimizers.Optimizer:
    kind = Soap if config.optimizer == "soap" else keras.optimizers.Adam
    return kind(config.learning_rate, global_clipnorm=config.clip_norm)


def _matrix(values: tf.Tensor) -> tf.Tensor:
    return tf.reshape(values, (-1, values.shape[-1] if len(values.shape) else 1))


def _eigenvectors(covariance: tf.Tensor) -> tf.Tensor:
    # A run that diverges is reported elsewhere.
    finite = tf.where(tf.math.is_finite(covariance), covariance, 0)
    return tf.cast(tf.linalg.eigh(tf.cast(finite, tf.float64))[1], covariance.dtype)


def _rotate(values: tf.Tensor, bases: Sequence[tf.Tensor]) -> tf.Tensor:
    return tf.reshape(tf.transpose(bases[0]) @ _matrix(values) @ bases[1], values.shape) if bases else values
