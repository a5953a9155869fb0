"""The released program's training, and the baseline and adaptation that it lacks, by the same rule."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.datasets.slices import SliceSet
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.settings.config import AdaptationConfig, TrainingConfig
from reproduce.released.network import TrainingScript


class Batch(NamedTuple):
    truth: np.ndarray
    start: np.ndarray  # zero-filled
    masks: np.ndarray
    tasks: np.ndarray
    phases: int = 0  # of its stair


def batches(slices: SliceSet, masks: np.ndarray, size: int, seed: int) -> Iterator[Batch]:
    """Random slices without end, at least `size` at a time, and as many for each of `masks`."""
    random, tasks = np.random.default_rng(seed), np.arange(len(masks)).repeat(math.ceil(size / len(masks)))
    while True:
        truth = slices.take(random.integers(len(slices), size=len(tasks)))
        yield Batch(
            np.abs(truth), ifft2c(masks[tasks] * fft2c(truth)).astype(np.complex64), masks[tasks], tasks
        )


def climb(stream: Iterator[Batch], c: TrainingConfig) -> Iterator[Batch]:
    """A batch for each round of each stair."""
    for phases, rounds in zip(c.stairs, c.rounds, strict=True):
        yield from (next(stream)._replace(phases=phases) for _ in range(rounds))


def loss_gradient(network: TrainingScript, batch: Batch, variables: list[keras.Variable]) -> list[tf.Tensor]:
    """The loss is the mean squared error of the magnitude."""
    with tf.GradientTape() as tape:
        image = network(batch.start, batch.masks, batch.tasks, batch.phases)
        loss = tf.reduce_mean(tf.square(tf.abs(image) - batch.truth))
    gradient = tape.gradient(loss, [each.value for each in variables], unconnected_gradients="zero")
    return [tf.convert_to_tensor(each) for each in gradient]


def meta_learn(network: TrainingScript, validation: Iterator[Batch], c: TrainingConfig) -> int:
    """K steps on θ, then one on ω that moves θ too, for each batch. Return the slice gradients.

    The penalty is left out: under this loss it is too small to matter, as `penalty_share` shows.
    """
    rounds, gradients = sum(c.rounds), 0
    gradient = _gradient(network, [*network.theta, network.omega])
    on_theta, on_omega = _adam(network.theta, rounds * (c.k + 1), c), _adam([network.omega], rounds, c)
    for batch in climb(validation, c):
        for _ in range(c.k + 1):
            *by_theta, by_omega = gradient(batch)
            on_theta(by_theta)
            gradients += len(batch.truth)
        on_omega([by_omega])
    return gradients


def descend(
    network: TrainingScript,
    variables: list[keras.Variable],
    stream: Iterator[Batch],
    steps: int,
    c: TrainingConfig | AdaptationConfig,
) -> int:
    """Plain Adam: on θ for the baseline, and on ω to adapt. Return the slice gradients."""
    gradient, adam = _gradient(network, variables), _adam(variables, steps, c)
    for _, batch in zip(range(steps), stream, strict=False):
        adam(gradient(batch))
    return steps * len(batch.truth)


def penalty_share(network: TrainingScript, train: Batch, validation: Batch, lambda_: float) -> float:
    """The norm of the gradient of (λ/2) ‖∇_θ L(train)‖², over that of the validation loss's."""
    with tf.GradientTape() as tape:
        squares = [tf.reduce_sum(tf.square(each)) for each in loss_gradient(network, train, network.theta)]
        penalty = sum(squares) / 2
    by_penalty = tape.gradient(penalty, network.theta)
    by_loss = loss_gradient(network, validation, network.theta)
    return lambda_ * float(tf.linalg.global_norm(by_penalty) / tf.linalg.global_norm(by_loss))


def _gradient(network: TrainingScript, variables: list[keras.Variable]) -> Callable[[Batch], list[tf.Tensor]]:
    """`loss_gradient`, as a graph for a single phase. For many, tracing costs more than it saves."""
    graph = tf.function(lambda batch: loss_gradient(network, batch, variables), autograph=False)
    return lambda batch: graph(batch) if batch.phases == 1 else loss_gradient(network, batch, variables)


def _adam(variables: list[keras.Variable], steps: int, c: TrainingConfig | AdaptationConfig) -> Callable:
    """With TensorFlow 1's ε, which matters here, as the first gradients are of its size."""
    rate = keras.optimizers.schedules.CosineDecay(
        c.learning_rate, steps, c.final_learning_rate / c.learning_rate
    )
    adam = keras.optimizers.Adam(rate, epsilon=1e-8)
    adam.build(variables)
    step = tf.function(lambda gradient: adam.apply(gradient), autograph=False)
    return step.get_concrete_function([tf.TensorSpec(each.shape) for each in variables])
