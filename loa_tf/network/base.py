"""What the Keras models have in common: tasks with their weights, a stair, and a card."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.runtime import keras, tf
from loa_tf.models.base import Family, Model
from loa_tf.models.files import FORMAT_VERSION, label
from loa_tf.models.tasks import Task
from loa_tf.network.data_term import DataTerm
from loa_tf.network.fitting import ComplexModel, checked_inputs
from loa_tf.network.history import Arrays, outside_graph
from loa_tf.physics.masks import mask_family
from loa_tf.priors.backend import choose_backend, requested
from loa_tf.priors.layers import OnArrays, PriorLayer
from loa_tf.settings.checking import checked
from loa_tf.settings.config import Architecture
from loa_tf.settings.stored import upgraded_network
from loa_tf.solver.protocols import Prior

FULL_WEIGHT = 30.0  # an ω whose sigmoid is 1
UNMET = "unknown"  # the family of a task that is given by its name, until the network meets its mask


class Unrolled(NamedTuple):
    """A differentiable run."""

    image: tf.Tensor
    safeguard_rate: tf.Tensor
    excess_rise: tf.Tensor = 0.0  # `replay.excess_rise`, in the data's units


class Network(ComplexModel):
    """θ is all that the tasks share, and ω has one entry for each of `tasks`.

    Call it on a dict of `kspace` (images, coils, H, W), `mask` (images, H, W), `task` (a name or an index
    for each image) or `weight`, and `maps` if there are several coils. It returns complex images in the
    data's units.
    """

    FAMILY: ClassVar[Family]
    origin = "unsaved"  # the name of the file that it was loaded from
    omega: keras.Variable
    stair: keras.Variable  # the number of phases, as a variable, so that a change needs no new graph

    def __init__(
        self,
        tasks: Sequence[Task | str],
        regulariser: PriorLayer,
        config: Architecture,
        backend: str,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs | {"dtype": regulariser.dtype})
        named = [Task(t, UNMET, 0.0) if isinstance(t, str) else t for t in tasks]
        if isinstance(tasks, str) or not 0 < len(named) == len({task.name for task in named}):
            raise InputError(f"the tasks are a list of one or more different names, not {tasks!r}")
        if not self.FAMILY.has(config):
            raise InputError(f"these settings are not those of a {self.FAMILY.network}")
        self.config, self.regulariser, self._notes = config, regulariser.ready(), _Notes(tuple(named))
        self.recipe, self._request = self.FAMILY.recipe, requested(backend)
        self._stock_backend = choose_backend(self._request, config, self.dtype, has_gpu)
        self._backend()

    @property
    def backend(self) -> str:
        """What computes the regulariser: "fused", the C kernel, or "keras", its layers."""
        return self._backend()[0]

    @property
    def backend_reason(self) -> str:
        return self._backend()[1]

    @property
    def theta(self) -> list[keras.Variable]:
        return list(self.regulariser.weights)

    @property
    def log_sizes(self) -> list[keras.Variable]:
        """The logarithms of the learned step sizes. Each has an entry for every phase."""
        return []

    @property
    def logits(self) -> tf.Tensor:
        """The number whose sigmoid is each task's weight."""
        return self.omega.value

    def reorder_phases(self, order: np.ndarray) -> None:
        """Give each phase t the step sizes of phase `order[t]`."""
        for steps in self.log_sizes:
            steps.assign(steps.numpy()[order])

    def descend(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """Algorithm 1's last iterate, differentiably in θ and ω. `excess_rise` needs a `margin`."""
        raise NotImplementedError

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """The same, with what the model does to that iterate."""
        return self.descend(inputs, margin)

    def snapshot(self) -> Model:
        """The form that reconstructs. Under the Keras backend its prior is the layers themselves."""
        model = self._builder()({name: tensor.numpy() for name, tensor in self._numbers().items()})
        weights = replace(model.weights, tasks=self.tasks, values=self.task_weights)
        return replace(model, weights=weights, label=label(self.origin, self.get_weights()))

    def check_as_start(self) -> None:
        """Raise an `InputError` if a run cannot begin at its weights."""

    def call(self, inputs: Any) -> Any:
        images = tuple(self.unroll(each).image for each in checked_inputs(inputs))
        return images[0] if isinstance(inputs, Mapping) else images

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
        return tf.sigmoid(self.logits).numpy()

    @property
    def phases(self) -> int:
        """The number of trained phases."""
        return int(self.stair.numpy())

    def like(self, tasks: Sequence[Task], config: Architecture | None = None, backend: str = "") -> Self:
        """A copy of θ and of the stair, with other tasks whose ω is at its start."""
        config, own = config or self.config, None if self.regulariser.is_stock else self.regulariser.clone()
        options = {
            "regulariser": own,
            "config": config,
            "backend": backend or self._request,
            "dtype": self.dtype,
        }
        model = type(self)(tasks, **options) if self.FAMILY.has(config) else self
        if model.config != config or [v.shape for v in model.theta] != [v.shape for v in self.theta]:
            raise InputError(
                f"the settings describe another network than the one to start from; with {option('start')}, "
                "leave out those that set its prior and its size"
            )
        for new, old in zip([*model.theta, model.stair], [*self.theta, self.stair], strict=True):
            new.assign(old)
            new.trainable = old.trainable
        model.recipe = self.recipe
        return model

    def with_task(self, task: Task, weight: float) -> Self:
        """A copy in which `task`, new or replacing its namesake, has this weight. θ is copied bit for bit."""
        omega = {old.name: value for old, value in zip(self.tasks, self.omega.numpy(), strict=True)}
        omega[task.name] = logit(weight)
        tasks = {old.name: old for old in self.tasks} | {task.name: task}
        model = self._copy(list(tasks.values()))
        model.omega.assign(list(omega.values()))
        return model

    def get_config(self) -> dict[str, Any]:
        own = None if self.regulariser.is_stock else self.regulariser.clone()
        return {
            "format_version": FORMAT_VERSION,
            "network": asdict(self.config),
            "regulariser": keras.saving.serialize_keras_object(own),
            "recipe": asdict(self.recipe),
            "tasks": [asdict(task) for task in self.tasks],
            "card": self.card,
            "dtype": self.dtype,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], backend: str = "auto") -> Self:
        model = cls(
            [Task(**task) for task in config["tasks"]],
            regulariser=keras.saving.deserialize_keras_object(config.get("regulariser")),
            config=checked(cls.FAMILY.config, upgraded_network(config["network"]), "network"),
            backend=backend,
            dtype=config["dtype"],
        )
        model.card.update(copy.deepcopy(config["card"]))
        model.recipe = cls.FAMILY.recipe_of(config)
        return model

    def _backend(self) -> tuple[str, str]:
        if self.regulariser.is_stock:
            return self._stock_backend
        if self._request == "fused":
            raise InputError(
                f"the C kernel cannot stand in for a layer of your own; use {option('backend', 'auto')}"
            )
        return "keras", "the regulariser is your own"

    def _copy(self, tasks: Sequence[Task]) -> Self:
        """`like`, with the card."""
        model = self.like(tasks)
        model.card.update(copy.deepcopy(self.card))
        return model

    def _constant(self, name: str, shape: tuple, value: float, **options: Any) -> keras.Variable:
        return self.add_weight(shape, keras.initializers.Constant(float(value)), name=name, **options)

    def _task_numbers(self, inputs: Mapping[str, tf.Tensor]) -> tf.Tensor:
        """The index of each image's task."""
        known = {name: tf.convert_to_tensor(inputs[name]) for name in ("task", "mask")}
        if known["task"].dtype != tf.string:
            return known["task"]
        return outside_graph(self._notes.meet, known, tf.TensorSpec((None,), tf.int32))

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
        weight = inputs.get("weight")
        if weight is None:
            weight = tf.gather(tf.sigmoid(self.logits), self._task_numbers(inputs))
        return data.divided(divisor), batch | {"weight": weight}, peak

    def _builder(self) -> Callable[[Arrays], Model]:
        """From the values of `_numbers` to a model. A training graph calls it each time that it runs."""
        layers = None if self.backend == "fused" else OnArrays(self.regulariser, self.dtype)
        dtype = np.result_type(self.dtype, np.complex64)
        return lambda numbers: replace(
            self._model(numbers, layers), recipe=self.recipe, card=self.card, dtype=dtype
        )

    def _numbers(self) -> dict[str, tf.Tensor]:
        """What a run takes from θ."""
        raise NotImplementedError

    def _model(self, numbers: Arrays, layers: Prior | None) -> Model:
        """Its prior is the `layers`, or else the kernel."""
        raise NotImplementedError


class _Notes:
    """Plain data, kept where Keras does not wrap it for tracking."""

    def __init__(self, tasks: tuple[Task, ...]) -> None:
        self.tasks = tasks
        self.card: dict[str, Any] = {}

    def meet(self, batch: Arrays) -> np.ndarray:
        """The index of each of a batch's names. A task that had only a name takes note of its mask."""
        tasks, numbers = list(self.tasks), []
        names = [task.name for task in tasks]
        for name, mask in zip(map(bytes.decode, batch["task"]), batch["mask"] != 0, strict=True):
            if name not in names:
                raise InputError(f"the batch has the task {name}, and the network only {', '.join(names)}")
            numbers.append(n := names.index(name))
            if tasks[n].family == UNMET:
                tasks[n] = replace(tasks[n], family=mask_family(mask), ratio=float(mask.mean()))
        self.tasks = tuple(tasks)
        return np.array(numbers)


def has_gpu() -> bool:
    return bool(tf.config.get_visible_devices("GPU"))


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
