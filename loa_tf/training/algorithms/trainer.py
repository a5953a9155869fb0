"""The loss, and plain Adam on it: the conventional baseline, and multi-task training without the penalty."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.network.base import Network, Unrolled
from loa_tf.network.data_term import squared_norm
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.optimizers import make_optimizer
from loa_tf.training.devices.replicas import Replicas, summed_over_replicas
from loa_tf.training.devices.tracing import Traced

Batch = Mapping[str, tf.Tensor]
Logs = dict[str, tf.Tensor]
Values = dict[str, np.ndarray]

SMALLEST_ERROR = 1e-6  # keeps the decibel loss of an empty slice finite


def network_state(network: Network) -> dict[str, keras.Variable]:
    """A network's variables, under names that do not depend on what else the process has built."""
    return _numbered("theta", network.theta) | {"omega": network.omega, "stair": network.stair}


def read(variables: Mapping[str, keras.Variable]) -> Values:
    return {name: np.array(variable.numpy()) for name, variable in variables.items()}


def assign(variables: Mapping[str, keras.Variable], values: Values) -> None:
    for name, variable in variables.items():
        variable.assign(values[name])


def _numbered(group: str, variables: Sequence[keras.Variable]) -> dict[str, keras.Variable]:
    return {f"{group}.{index}": variable for index, variable in enumerate(variables)}


class Trainer(keras.Model):
    """Trains `network` through `fit`. One `train_step` is one round, on a dict with a batch under "train"."""

    def __init__(self, network: Network, config: TrainingConfig, replicas: Replicas | None = None) -> None:
        super().__init__(dtype=network.dtype)
        self.network, self.config, self.replicas = network, config, replicas or Replicas()
        self.margin = config.descent_margin if config.descent_weight else None
        self.is_traced = False
        self.round = self.add_weight((), "zeros", dtype="int32", trainable=False, name="round")
        self.omega_optimizer = keras.optimizers.Adam(config.learning_rate)
        self.omega_optimizer.build([network.omega])
        optimizer = make_optimizer(config)
        optimizer.build(network.theta)
        self.compile(optimizer, jit_compile=False)
        self.built = True

    def state(self) -> dict[str, keras.Variable]:
        """Every variable that a round reads or changes."""
        return (
            network_state(self.network)
            | _numbered("theta_optimizer", self.optimizer.variables)
            | _numbered("omega_optimizer", self.omega_optimizer.variables)
            | {"round": self.round}
        )

    def make_train_function(self, force: bool = False) -> None:
        """`train_step` runs in Python, as written. What it calls is traced, with the sizes left open."""

        def train_function(iterator: tf.data.Iterator) -> Logs:
            if not self.is_traced:
                for name, specs in self.graphs(iterator.element_spec["train"]).items():
                    setattr(self, name, Traced(getattr(self, name), *specs))
                self.is_traced = True
            return self.train_step(next(iterator))

        self.train_function = train_function

    def graphs(self, batch: Mapping[str, tf.TensorSpec]) -> dict[str, list]:
        """The methods that become graphs, with their arguments."""
        gradient = [tf.TensorSpec(v.shape, v.dtype) for v in (*self.network.theta, self.network.omega)]
        return {
            "begin_round": [],
            "loss_gradient": [batch],
            "step_theta": [gradient],
            "step_omega": [gradient],
        }

    def start_stair(self, phases: int) -> None:
        """Grow the network. The last phase learns to finish the image, so new ones copy the one before it."""
        trained = min(self.network.phases, phases)
        order = np.arange(max(self.network.config.phases, phases))
        order[trained - 1 : phases - 1], order[phases - 1] = max(trained - 2, 0), trained - 1
        self.network.reorder_phases(order)
        self.network.stair.assign(phases)

    def unroll(self, batch: Batch) -> Unrolled:
        return self.network.unroll(batch, self.margin)

    def error(self, image: tf.Tensor, batch: Batch) -> tf.Tensor:
        """½‖x − x̂‖² of each image."""
        truth = batch["truth"]
        return squared_norm(tf.abs(image) - tf.abs(truth) if self.config.magnitude else image - truth) / 2

    def batch_loss(self, batch: Batch) -> tuple[tf.Tensor, Logs]:
        """L, summed over the batch, and figures for the log, which add up over the replicas."""
        c = self.config
        run = self.unroll(batch)
        error = self.error(run.image, batch)
        loss = error + c.descent_weight * tf.cast(run.excess_rise, error.dtype)
        if c.loss == "decibel":
            loss = 10 / math.log(10) * tf.math.log(loss + SMALLEST_ERROR)
        loss = tf.reduce_sum(loss)
        means = {"error": tf.reduce_mean(error), "safeguard_rate": run.safeguard_rate}
        return loss, {"loss": loss} | {name: batch.get("share", 1) * mean for name, mean in means.items()}

    @summed_over_replicas
    def loss_gradient(self, batch: Batch) -> tuple[list[tf.Tensor], Logs]:
        """∇L by θ and, last in the list, by ω."""
        with tf.GradientTape() as tape:
            loss, logs = self.batch_loss(batch)
        return self.gradient(tape, loss), logs

    def gradient(self, tape: tf.GradientTape, target: tf.Tensor) -> list[tf.Tensor]:
        sources = [variable.value for variable in (*self.network.theta, self.network.omega)]
        return [tf.convert_to_tensor(g) for g in tape.gradient(target, sources, unconnected_gradients="zero")]

    def train_step(self, data: Mapping[str, Batch]) -> Logs:
        gradient, logs = self.loss_gradient(data["train"])
        self.begin_round()
        self.step_theta(gradient)
        self.step_omega(gradient)
        return logs

    def begin_round(self) -> None:
        """Set this round's learning rates, and count it."""
        c = self.config
        cosine = (1 + tf.cos(math.pi * tf.cast(self.round, tf.float32) / sum(c.rounds))) / 2
        rate = c.final_learning_rate + (c.learning_rate - c.final_learning_rate) * cosine
        self.optimizer.learning_rate = rate
        self.omega_optimizer.learning_rate = rate * c.omega_rate_factor
        self.round.assign_add(1)

    def step_theta(self, gradient: Sequence[tf.Tensor]) -> None:
        self.optimizer.apply(list(gradient[:-1]))
        self.network.constrain()

    def step_omega(self, gradient: Sequence[tf.Tensor]) -> None:
        by_omega = gradient[-1]
        if self.config.task_weights == "shared":  # equal starts and equal gradients keep the entries equal
            by_omega = tf.reduce_sum(by_omega) * tf.ones_like(by_omega)
        if self.config.task_weights != "none":
            self.omega_optimizer.apply([by_omega])
