"""What every trained model offers a reconstruction."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from loa_tf.models.tasks import Task, choose_weight
from loa_tf.solver.protocols import Operator, Prior


def _as_it_is(operator: Operator) -> Operator:
    return operator


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A trained model as plain numbers, which runs without TensorFlow unless its prior needs it."""

    prior: Prior
    tasks: tuple[Task, ...] = ()
    task_weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    card: dict[str, Any] = field(default_factory=dict)
    dtype: np.dtype = np.dtype(np.complex64)
    place: Callable[[Operator], Operator] = _as_it_is  # moves an operator to the arrays that the prior takes

    def weight_for(self, mask: np.ndarray, noise: float | None = None, coils: int = 1) -> tuple[float, str]:
        """The task weight for a slice, and a sentence that says where it came from."""
        return choose_weight(self.tasks, self.task_weights, mask, noise, coils)

    def snapshot(self) -> Self:
        return self


class Trained(Protocol):
    """A `Model`, or a Keras model."""

    def snapshot(self) -> Model:
        """The model as it is now, in the form that reconstructs."""
