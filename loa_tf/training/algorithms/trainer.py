"""The loss, and plain Adam on it: the conventional baseline, and multi-task training without the penalty."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.models.base import Model
from loa_tf.network.base import Network, Unrolled
from loa_tf.network.fitting import ComplexModel, by_size, checked_inputs
from loa_tf.network.losses import SquaredError, on_complex
from loa_tf.settings.checking import checked
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.optimizers import make_optimizer
from loa_tf.training.devices.replicas import Replicas
from loa_tf.training.devices.tracing import Traced

Batch = tuple  # (inputs, truth), and perhaps the weights of the slices
Logs = dict[str, tf.Tensor]
Values = dict[str, np.ndarray]

PAPERS = TrainingConfig()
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


class Trainer(ComplexModel):
    """Trains `network` through `fit`. One `train_step` is one round, on one batch.

    θ and ω each have an optimiser. ω's is by default a copy of θ's, and its learning rate follows θ's.
    """

    train_function: Any

    def __init__(
        self,
        network: Network,
        *,
        config: TrainingConfig = PAPERS,
        replicas: Replicas | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"a trainer takes a LOANet, not {network!r}")
        super().__init__(**kwargs, dtype=network.dtype)
        self.network, self.config, self.replicas = network, config, replicas or Replicas()
        self.round = self.add_weight((), "zeros", dtype="int32", trainable=False, name="round")
        self.last = SimpleNamespace(logs={})  # the last round's own figures, for a run's log
        self.built = True

    @classmethod
    def of(cls, network: Network, config: TrainingConfig, replicas: Replicas | None = None) -> Self:
        """A trainer that is compiled as `config` says."""
        trainer, loss = cls(network, config=config, replicas=replicas), cls.own_loss(config)
        trainer.compile(make_optimizer(config), loss, omega_optimizer=keras.optimizers.Adam())
        return trainer

    @staticmethod
    def own_loss(config: TrainingConfig) -> keras.losses.Loss:
        return SquaredError(config.magnitude, "sum")

    def compile(
        self, optimizer: Any = "adam", loss: Any = None, omega_optimizer: Any = None, **options: Any
    ) -> None:
        """As in Keras. The default loss is the paper's L: ½‖x − x̂‖², summed over the batch."""
        super().compile(optimizer, loss or self.own_loss(self.config), **options)
        if self.optimizer.use_ema:
            raise InputError("θ and ω each have an optimiser here, so `use_ema` cannot average the weights")
        self.omega_optimizer = omega_optimizer or self.optimizer.from_config(
            self.optimizer.get_config() | {"learning_rate": 1.0}
        )
        self.omega_optimizer.build([self.network.omega])
        if not self.optimizer.built:
            self.optimizer.build(self.theta)

    def get_compile_config(self) -> dict[str, Any]:
        config = super().get_compile_config()
        return config and config | {
            "omega_optimizer": keras.saving.serialize_keras_object(self.omega_optimizer)
        }

    def get_config(self) -> dict[str, Any]:
        return {"network": keras.saving.serialize_keras_object(self.network), "training": asdict(self.config)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        saved = keras.saving.deserialize_keras_object(config)
        return cls(saved["network"], config=checked(PAPERS, saved["training"], "training"))

    def call(self, inputs: Any) -> Any:
        return self.network(inputs)

    def snapshot(self) -> Model:
        return self.network.snapshot()

    def summary(self, *args: Any, **kwargs: Any) -> None:
        self.network.summary(*args, **kwargs)

    @property
    def theta(self) -> list[keras.Variable]:
        """The part of θ that is not frozen."""
        return [variable for variable in self.network.theta if variable.trainable]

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
        if self.train_function and not force:
            return
        traced_for: list[tuple] = []

        def train_function(iterator: Iterator) -> Logs:
            batches = [next(iterator), *itertools.islice(iterator, self.steps_per_execution - 1)]
            return [step(tuple(part for part in batch if part is not None)) for batch in batches][-1]

        def step(data: tuple) -> Logs:
            data = tf.nest.map_structure(tf.convert_to_tensor, data)
            specs = tf.nest.map_structure(lambda t: tf.TensorSpec([None] * len(t.shape), t.dtype), data)
            if traced_for != [specs]:
                for name, arguments in self.graphs(specs).items():
                    method = getattr(type(self), name).__get__(self)
                    setattr(self, name, method if self.run_eagerly else Traced(method, *arguments))
                traced_for[:] = [specs]
            return self.train_step(data)

        self.train_function = train_function

    def graphs(self, data: tuple) -> dict[str, list]:
        """The methods that become graphs, with their arguments."""
        gradient = [tf.TensorSpec(v.shape, v.dtype) for v in (*self.theta, self.network.omega)]
        return {"loss_gradient": [data], "step_theta": [gradient], "step_omega": [gradient]}

    def start_stair(self, phases: int) -> None:
        """Grow the network. The last phase learns to finish the image, so new ones copy the one before it."""
        trained = min(self.network.phases, phases)
        order = np.arange(max(self.network.config.phases, phases))
        order[trained - 1 : phases - 1], order[phases - 1] = max(trained - 2, 0), trained - 1
        self.network.reorder_phases(order)
        self.network.stair.assign(phases)

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None) -> Unrolled:
        return self.network.unroll(inputs, margin)

    def batch_loss(self, batch: Batch) -> tuple[tf.Tensor, tuple, Logs]:
        """L, the images, and sums over the slices for the log."""
        (inputs, truth, weights), c = keras.utils.unpack_x_y_sample_weight(batch), self.config
        runs = [
            self.unroll(each, c.descent_margin if c.descent_weight else None)
            for each in checked_inputs(inputs)
        ]
        images, loss = tuple(run.image for run in runs), on_complex(self.loss)
        values = errors = loss.each(by_size(truth), images)
        if c.descent_weight:
            rises = [run.excess_rise + tf.zeros(tf.shape(run.image)[0], tf.float64) for run in runs]
            values += c.descent_weight * tf.cast(tf.concat(rises, 0), values.dtype)
        if c.loss == "decibel":
            values = 10 / math.log(10) * tf.math.log(values + SMALLEST_ERROR)
        total = sum((tf.cast(each, values.dtype) for each in self.losses), loss.reduced(values, weights))
        counts = [tf.cast(tf.shape(image)[0], tf.float64) for image in images]
        guarded = sum(count * run.safeguard_rate for count, run in zip(counts, runs, strict=True))
        error = tf.cast(tf.reduce_sum(errors), tf.float64)
        return (
            total,
            images,
            {"loss": total, "error": error, "safeguard_rate": guarded, "slices": sum(counts)},
        )

    def loss_gradient(self, batch: Batch) -> tuple[list[tf.Tensor], Logs]:
        """∇L by θ and, last in the list, by ω. It also brings the metrics up to date."""

        def of_part(part: Batch) -> tuple[list[tf.Tensor], Logs]:
            with tf.GradientTape() as tape:
                loss, images, sums = self.batch_loss(part)
            self.compute_metrics(part[0], part[1], images, *part[2:])
            return self.gradient(tape, loss), sums

        gradient, sums = self.replicas.sum(of_part, batch)
        next(metric for metric in self.metrics if metric.name == "loss").update_state(sums["loss"])
        means = {name: sums[name] / sums["slices"] for name in ("error", "safeguard_rate")}
        return gradient, {"loss": sums["loss"]} | means

    def gradient(self, tape: tf.GradientTape, target: tf.Tensor) -> list[tf.Tensor]:
        sources = [variable.value for variable in (*self.theta, self.network.omega)]
        return [tf.convert_to_tensor(g) for g in tape.gradient(target, sources, unconnected_gradients="zero")]

    def train_step(self, data: Batch) -> Logs:
        self.round.assign_add(1)
        gradient, self.last.logs = self.loss_gradient(data)
        self.step_theta(gradient)
        self.step_omega(gradient)
        return self.get_metrics_result()

    def step_theta(self, gradient: Sequence[tf.Tensor]) -> None:
        self.optimizer.apply(list(gradient[:-1]), self.theta)

    def step_omega(self, gradient: Sequence[tf.Tensor]) -> None:
        by_omega = gradient[-1]
        if self.config.task_weights == "shared":  # equal starts and equal gradients keep the entries equal
            by_omega = tf.reduce_sum(by_omega) * tf.ones_like(by_omega)
        self.omega_optimizer.learning_rate = self.optimizer.learning_rate * self.config.omega_rate_factor
        if self.config.task_weights != "none" and self.network.omega.trainable:
            self.omega_optimizer.apply([by_omega])
