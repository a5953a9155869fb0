"""The network: Algorithm 1 with its learned parameters, as a Keras model."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.models.tasks import Task
from loa_tf.network import algorithm
from loa_tf.network.energy import Energy
from loa_tf.network.regulariser import Regulariser
from loa_tf.network.replay import excess_rise, replay
from loa_tf.physics.data_term import DataTerm, times
from loa_tf.settings.config import NetworkConfig

FORMAT_VERSION = 1
FULL_WEIGHT = 30.0  # an ω whose sigmoid is 1


class Unrolled(NamedTuple):
    """A differentiable run."""

    image: tf.Tensor
    excess_rise: tf.Tensor  # `replay.excess_rise`, in the data's units
    history: algorithm.History


@keras.saving.register_keras_serializable("loa_tf")
class LOANet(keras.Model):
    """θ is the regulariser's kernels, the step sizes α and τ, and ε₀. ω has one entry for each of `tasks`.

    Call it on a dict of `kspace` (images, coils, H, W), `mask` (images, H, W), `task` (an index for each
    image) or `weight`, and `maps` if there are several coils. It returns complex images in the data's units.
    """

    def __init__(
        self,
        config: NetworkConfig,
        tasks: Sequence[Task],
        seed: int = 0,
        backend: str = "auto",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.config = config
        self._notes = _Notes(tuple(tasks))
        self.regulariser = Regulariser(config, seed, backend, dtype=self.dtype, name="regulariser")
        self.log_alpha = self._constant("log_alpha", (config.phases,), np.log(config.alpha_start))
        self.log_tau = self._constant("log_tau", (config.phases,), np.log(config.tau_start))
        self.log_epsilon = self._constant("log_epsilon", (), np.log(config.epsilon_start))
        self.omega = self._constant("omega", (len(tasks),), 0.0)
        self.stair = self._constant("stair", (), config.phases, trainable=False)  # a variable: no retracing
        self.log_beta = None
        if config.beta_start:
            self.log_beta = self._constant("log_beta", (config.phases,), np.log(config.beta_start))
        self.built = True

    def _constant(self, name: str, shape: tuple, value: float, trainable: bool = True) -> keras.Variable:
        return self.add_weight(
            shape, keras.initializers.Constant(float(value)), trainable=trainable, name=name
        )

    @property
    def tasks(self) -> tuple[Task, ...]:
        return self._notes.tasks

    @property
    def card(self) -> dict[str, Any]:
        """Where the model came from. It is saved with the model, as JSON."""
        return self._notes.card

    @property
    def log_sizes(self) -> list[keras.Variable]:
        """log α, log τ and, with momentum, log β. Each has an entry for every phase."""
        return [v for v in (self.log_alpha, self.log_tau, self.log_beta) if v is not None]

    @property
    def theta(self) -> list[keras.Variable]:
        return [*self.regulariser.trainable_weights, *self.log_sizes, self.log_epsilon]

    @property
    def task_weights(self) -> np.ndarray:
        """sigmoid(ω)."""
        return tf.sigmoid(self.omega).numpy()

    @property
    def phases(self) -> int:
        """The number of trained phases."""
        return int(self.stair.numpy())

    @property
    def backend(self) -> str:
        return self.regulariser.backend

    @property
    def backend_reason(self) -> str:
        return self.regulariser.backend_reason

    def call(self, inputs: Mapping[str, tf.Tensor]) -> tf.Tensor:
        return self.unroll(inputs).image

    def descend(
        self, inputs: Mapping[str, tf.Tensor], phases: tf.Tensor, tolerance: tf.Tensor
    ) -> tuple[tf.Tensor, algorithm.History, tf.Tensor]:
        """Run Algorithm 1 with no derivatives. Returns the images, the history and f(0) = ½‖y‖²."""
        energy, scale = self._energy(inputs)
        x, history = algorithm.run(energy, *self._steps(scale), phases, tolerance, self.config)
        return times(scale, x), history, energy.data.at_zero()

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """Run the trained phases, differentiably in θ and ω. `excess_rise` needs a `margin`."""
        energy, scale = self._energy(inputs)
        epsilon, sizes = self._steps(scale)
        frozen = tf.stop_gradient(epsilon), sizes.map(tf.stop_gradient)
        _, history = algorithm.run(
            energy.frozen(), *frozen, tf.size(sizes.alpha), 0.0, self.config, keep_gradients=True
        )
        iterates = replay(energy, epsilon, sizes, history, self.config.phases)
        excess = 0.0 if margin is None else excess_rise(energy, epsilon, sizes, history, iterates, margin)
        return Unrolled(times(scale, iterates[-1]), tf.cast(scale, tf.float64) ** 2 * excess, history)

    def _energy(self, inputs: Mapping[str, tf.Tensor]) -> tuple[Energy, tf.Tensor]:
        """The energies of data scaled so that each zero-filled image has a peak of 1, and those scales."""
        data = DataTerm.measure(inputs["kspace"], inputs["mask"], inputs.get("maps"))
        scale = tf.stop_gradient(tf.reduce_max(tf.abs(data.zero_filled()), (1, 2)))
        weight = inputs["weight"] if "weight" in inputs else tf.gather(tf.sigmoid(self.omega), inputs["task"])
        data = data.divided(tf.where(scale > 0, scale, tf.ones_like(scale)))
        return Energy(self.regulariser, self.regulariser.kernels(), data, weight), scale

    def _steps(self, scale: tf.Tensor) -> tuple[tf.Tensor, algorithm.StepSizes]:
        """ε₀ for each image, and the step sizes of the trained phases."""
        phases = tf.cast(self.stair, tf.int32)
        epsilon = tf.exp(self.log_epsilon) * tf.ones_like(scale)
        return epsilon, algorithm.StepSizes(*(tf.exp(each)[:phases] for each in self.log_sizes))

    def with_task(self, task: Task, weight: float) -> "LOANet":
        """A copy in which `task`, new or replacing its namesake, has this weight. θ is copied bit for bit."""
        omega = {old.name: value for old, value in zip(self.tasks, self.omega.numpy(), strict=True)}
        omega[task.name] = logit(weight)
        tasks = {old.name: old for old in self.tasks} | {task.name: task}
        model = LOANet(self.config, list(tasks.values()), backend=self.backend, dtype=self.dtype)
        for new, old in zip([*model.theta, model.stair], [*self.theta, self.stair], strict=True):
            new.assign(old)
        model.omega.assign(list(omega.values()))
        model.card.update(copy.deepcopy(self.card))
        return model

    def get_config(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "network": asdict(self.config),
            "tasks": [asdict(task) for task in self.tasks],
            "card": self.card,
            "dtype": self.dtype,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], backend: str = "auto") -> "LOANet":
        tasks = [Task(**task) for task in config["tasks"]]
        model = cls(NetworkConfig(**config["network"]), tasks, backend=backend, dtype=config["dtype"])
        model.card.update(config["card"])
        return model


class _Notes:
    """Plain data, kept where Keras does not wrap it for tracking."""

    def __init__(self, tasks: tuple[Task, ...]) -> None:
        self.tasks = tasks
        self.card: dict[str, Any] = {}


def input_spec(dtype: str, key: str, coils: bool) -> dict[str, tf.TensorSpec]:
    """The model's inputs with every size left open. `key` is "task" or "weight"."""
    measured = tf.TensorSpec((None, None if coils else 1, None, None), np.result_type(dtype, np.complex64))
    spec = {"kspace": measured, "mask": tf.TensorSpec((None, None, None), tf.bool)}
    spec[key] = tf.TensorSpec((None,), tf.int32 if key == "task" else dtype)
    return spec | {"maps": measured} if coils else spec


def logit(weight: float) -> float:
    """The ω whose sigmoid is `weight`."""
    with np.errstate(divide="ignore"):
        return float(np.clip(np.log(weight) - np.log1p(-min(weight, 1.0)), -FULL_WEIGHT, FULL_WEIGHT))
