"""What the Keras models have in common: tasks with their weights, a stair, and a card."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.models.base import Model
from loa_tf.models.files import FORMAT_VERSION
from loa_tf.models.tasks import Task
from loa_tf.network.data_term import DataTerm
from loa_tf.network.tensors import TensorOperator

FULL_WEIGHT = 30.0  # an ω whose sigmoid is 1


class Unrolled(NamedTuple):
    """A differentiable run."""

    image: tf.Tensor
    safeguard_rate: tf.Tensor
    excess_rise: tf.Tensor = 0.0  # `replay.excess_rise`, in the data's units


class Network(keras.Model):
    """θ is all that the tasks share, and ω has one entry for each of `tasks`.

    Call it on a dict of `kspace` (images, coils, H, W), `mask` (images, H, W), `task` (an index for each
    image) or `weight`, and `maps` if there are several coils. It returns complex images in the data's units.
    """

    CONFIG: ClassVar[type]
    regulariser: keras.layers.Layer
    omega: keras.Variable
    stair: keras.Variable  # the number of phases, as a variable, so that a change needs no new graph

    def __init__(self, config: Any, tasks: Sequence[Task], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config = config
        self._notes = _Notes(tuple(tasks))

    @property
    def theta(self) -> list[keras.Variable]:
        return list(self.regulariser.trainable_weights)

    @property
    def log_sizes(self) -> list[keras.Variable]:
        """The logarithms of the learned step sizes. Each has an entry for every phase."""
        return []

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """Run the model, differentiably in θ and ω."""
        raise NotImplementedError

    def snapshot(self) -> Model:
        """The model as it is now, in the form that reconstructs."""
        raise NotImplementedError

    def constrain(self) -> None:
        """After a step on θ, bring it back within its bounds."""

    def call(self, inputs: Mapping[str, tf.Tensor]) -> tf.Tensor:
        return self.unroll(inputs).image

    @property
    def tasks(self) -> tuple[Task, ...]:
        return self._notes.tasks

    @property
    def card(self) -> dict[str, Any]:
        """Where the model came from. It is saved with the model, as JSON."""
        return self._notes.card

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

    def with_task(self, task: Task, weight: float) -> Self:
        """A copy in which `task`, new or replacing its namesake, has this weight. θ is copied bit for bit."""
        omega = {old.name: value for old, value in zip(self.tasks, self.omega.numpy(), strict=True)}
        omega[task.name] = logit(weight)
        tasks = {old.name: old for old in self.tasks} | {task.name: task}
        model = type(self)(self.config, list(tasks.values()), backend=self.backend, dtype=self.dtype)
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
    def from_config(cls, config: dict[str, Any], backend: str = "auto") -> Self:
        tasks = [Task(**task) for task in config["tasks"]]
        model = cls(cls.CONFIG(**config["network"]), tasks, backend=backend, dtype=config["dtype"])
        model.card.update(config["card"])
        return model

    def _constant(self, name: str, shape: tuple, value: float, trainable: bool = True) -> keras.Variable:
        return self.add_weight(
            shape, keras.initializers.Constant(float(value)), trainable=trainable, name=name
        )

    def _normalised(
        self, inputs: Mapping[str, tf.Tensor]
    ) -> tuple[DataTerm, dict[str, tf.Tensor], tf.Tensor]:
        """The data, as a term and as a batch, scaled so that each zero-filled image has a peak of 1.

        The batch also has each image's `weight`. The third result is the peaks.
        """
        data = DataTerm.measure(inputs["kspace"], inputs["mask"], inputs.get("maps"))
        peak = tf.stop_gradient(tf.reduce_max(tf.abs(data.zero_filled()), (1, 2)))
        divisor = tf.where(peak > 0, peak, tf.ones_like(peak))
        batch = {
            name: tf.convert_to_tensor(inputs[name]) for name in ("kspace", "mask", "maps") if name in inputs
        }
        batch["kspace"] *= tf.cast(1 / divisor, data.y.dtype)[:, None, None, None]
        weight = inputs["weight"] if "weight" in inputs else tf.gather(tf.sigmoid(self.omega), inputs["task"])
        return data.divided(divisor), batch | {"weight": weight}, peak

    def _shared(self) -> dict[str, Any]:
        """The fields of a snapshot that do not depend on the variables."""
        fields = {"config": self.config, "tasks": self.tasks, "card": self.card}
        fields["dtype"] = np.result_type(self.dtype, np.complex64)
        return fields | ({"place": TensorOperator} if self.backend == "keras" else {})


class _Notes:
    """Plain data, kept where Keras does not wrap it for tracking."""

    def __init__(self, tasks: tuple[Task, ...]) -> None:
        self.tasks = tasks
        self.card: dict[str, Any] = {}


def input_spec(dtype: str, key: str, coils: bool) -> dict[str, tf.TensorSpec]:
    """A model's inputs with every size left open. `key` is "task" or "weight"."""
    measured = tf.TensorSpec((None, None if coils else 1, None, None), np.result_type(dtype, np.complex64))
    spec = {"kspace": measured, "mask": tf.TensorSpec((None, None, None), tf.bool)}
    spec[key] = tf.TensorSpec((None,), tf.int32 if key == "task" else dtype)
    return spec | {"maps": measured} if coils else spec


def logit(weight: float) -> float:
    """The ω whose sigmoid is `weight`."""
    with np.errstate(divide="ignore"):
        return float(np.clip(np.log(weight) - np.log1p(-min(weight, 1.0)), -FULL_WEIGHT, FULL_WEIGHT))
