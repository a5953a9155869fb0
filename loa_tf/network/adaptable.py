"""The variant `adaptable` as a Keras model: `LOANet`, run with the offsets of a batch's task added to θ."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.models import adaptable
from loa_tf.models.adaptable import ADAPTABLE, PACE, Adaptable, owned, width
from loa_tf.models.base import Model
from loa_tf.models.files import ModelFile, label
from loa_tf.models.tasks import Task
from loa_tf.network.base import Unrolled, logit
from loa_tf.network.history import Arrays
from loa_tf.network.model import LOANet
from loa_tf.priors.paper.arrays import PaperPrior

ONE_TASK = "each task of an adaptable model has its own kernels, so give one `task` for a whole batch"


@keras.saving.register_keras_serializable("loa_tf")
class AdaptableNet(LOANet):
    """ω has a row for each task, and `kernels` one for each task that has its own."""

    FAMILY = ADAPTABLE

    @property
    def logits(self) -> tf.Tensor:
        return self.omega.value[:, 0]

    def descend(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        if "task" not in inputs:
            raise InputError(ONE_TASK)
        task, theta = self._task_numbers(inputs), by_name(self)
        with tf.control_dependencies([tf.debugging.assert_equal(task, task[0], ONE_TASK)]):
            row = tf.gather(adaptable.rows(self.omega, self.kernels, self.tasks, keras.ops), task[0])
        own = adaptable.with_offsets(self.config, theta, row, keras.ops)
        with keras.StatelessScope([(theta[name], value) for name, value in own.items()]):
            return super().descend(inputs, margin)

    def snapshot(self) -> Adaptable:
        variables = by_name(self) | {"omega": self.omega, "kernels": self.kernels, "stair": self.stair}
        values = {name: variable.numpy() for name, variable in variables.items()}
        saved = ModelFile(
            Path(), self.FAMILY, self.config, self.recipe, self.tasks, self.card, self.dtype, values
        )
        model = saved.model(self.backend)
        assert isinstance(model, Adaptable)
        return replace(model, label=label(self.origin, self.get_weights()))

    def check_as_start(self) -> None:
        raise InputError("an adaptable model cannot be trained further; use `loa-tf adapt` for a new mask")

    def reorder_phases(self, order: np.ndarray) -> None:
        super().reorder_phases(order)
        omega = self.omega.numpy()
        for start in (1, 1 + len(order)):  # the offsets to log α, and those to log τ
            omega[:, start : start + len(order)] = omega[:, start + order]
        self.omega.assign(omega)

    def alone(self, task: Task, mask: np.ndarray) -> LOANet:
        """The paper's network, with one task, that this model runs under `mask`."""
        model, config = self.snapshot(), replace(self.config, adaptable=False)
        network = LOANet([task], config=config, backend=self.backend, dtype=self.dtype)
        for name, value in model.theta_for(mask).items():
            by_name(network)[name].assign(value)
        network.omega.assign([logit(model.weight_for(mask)[0])])
        network.stair.assign(self.stair)
        return network

    def joined(self, network: LOANet, mask: np.ndarray) -> Self:
        """The reverse of `alone`: a copy in which that network's task gives that network under `mask`."""
        (task,), theta = network.tasks, by_name(self)
        own = {name: variable.numpy() for name, variable in by_name(network).items()}
        own = adaptable.upright(own, mask) if task.own_kernels else own
        names = adaptable.row_shapes(self.config)
        offsets = [np.ravel(own[name] - theta[name].numpy()) / PACE for name in names]
        return self._with_row(task, np.concatenate([network.omega.numpy(), *offsets]))

    def with_task(self, task: Task, weight: float) -> Self:
        """The task's offsets are those that a mask of its family and ratio has now."""
        row = adaptable.row_for(self._rows(), self.tasks, task.family, task.ratio)
        source = self.tasks[adaptable.serving(self.tasks, task.family, task.ratio)[0]]
        return self._with_row(replace(task, own_kernels=source.own_kernels), np.r_[logit(weight), row[1:]])

    def _rows(self) -> np.ndarray:
        return adaptable.rows(self.omega.numpy(), self.kernels.numpy(), self.tasks)

    def _with_row(self, task: Task, row: np.ndarray) -> Self:
        known = {old.name: (old, each) for old, each in zip(self.tasks, self._rows(), strict=True)}
        tasks, rows = zip(*(known | {task.name: (task, row)}).values(), strict=True)
        model = self._copy(tasks)
        omega, kernels = np.split(np.array(rows), [model.omega.shape[1]], 1)
        model.omega.assign(omega)
        model.kernels.assign(kernels[[each.own_kernels for each in tasks]])
        return model

    def _add_own(self) -> None:
        first, later = map(width, owned(self.config))
        start = np.tile(np.r_[logit(self.config.weight_start), np.zeros(first)], (len(self.tasks), 1))
        self.omega = self.add_weight(start.shape, lambda _, dtype: tf.constant(start, dtype), name="omega")
        owners = sum(task.own_kernels for task in self.tasks)
        self.kernels = self._constant("kernels", (owners, later), 0.0, trainable=False)

    def _builder(self) -> Callable[[Arrays], Model]:
        """The layers do not hold a task's kernels, so without the C kernel NumPy takes the decisions."""

        if not self.regulariser.is_stock:
            raise InputError("an adaptable model takes only the paper's own regulariser")

        def build(numbers: Arrays) -> Model:
            kernels = [numbers[f"kernel {n}"] for n in range(self.config.depth)]
            model = self._model(numbers, PaperPrior(self.config, kernels, self.backend == "fused"))
            return replace(model, dtype=np.result_type(self.dtype, np.complex64))

        return build


def by_name(network: LOANet) -> dict[str, keras.Variable]:
    """θ, under the names of `models/paper.py`."""
    theta = {variable.name: variable for variable in (*network.log_sizes, network.log_epsilon)}
    for n, conv in enumerate(network.regulariser.convolutions):
        theta |= {f"real {n}": conv.real, f"imag {n}": conv.imag}
    return theta
