"""The image that minimises φ, as a differentiable function of the weights. `solver/response.py` has the rule.

Training needs no record of the iterations, and teaches the prior what its limit should be.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from loa_tf._support.runtime import tf
from loa_tf._support.threads import side_by_side
from loa_tf.models import minimiser
from loa_tf.models.paper import PaperModel
from loa_tf.network.history import Arrays, operator_of, outside_graph, problem
from loa_tf.solver.algorithm import Step
from loa_tf.solver.record import finish


class Problems(Protocol):
    """The energies of a batch, on NumPy arrays."""

    def descend(self, image: int) -> Iterable[Step]:
        """The run to one image's minimiser."""

    def response(self, image: int, epsilon: float, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """H⁻¹b at that minimiser."""


@dataclass(frozen=True)
class PaperProblems:
    """Those of the paper's prior, in the variant `minimiser`."""

    model: PaperModel
    batch: Arrays

    def descend(self, image: int) -> Iterable[Step]:
        return self.model.descend(*problem(self.batch, image), self.batch["weight"][image])

    def response(self, image: int, epsilon: float, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        operator, weight = operator_of(self.batch, image), float(self.batch["weight"][image])
        return minimiser.response(self.model.config, operator, self.model.prior, weight, epsilon, x, b)


def minimisers(
    problems: Callable[[Arrays], Problems],
    batch: Mapping[str, tf.Tensor],
    term: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each image's minimiser, and the share of phases in which the safeguard acted.

    `term` is the part of ∇φ that holds the weights, as a function of the images and of their last ε.
    """

    def minimise(a: Arrays) -> tuple:
        each = problems(a)
        runs = list(side_by_side(lambda n: finish(each.descend(n), a["kspace"][n]), range(len(a["mask"]))))
        rate = np.mean([trace.safeguard_rate for _, trace in runs])
        return np.stack([x[0] for x, _ in runs]), np.array([trace.epsilon[0, -1] for _, trace in runs]), rate

    def respond(a: Arrays) -> np.ndarray:
        each = problems(a)

        def solve(n: int) -> np.ndarray:
            return each.response(n, float(a["last epsilon"][n]), a["x"][n][None], a["b"][n][None])[0]

        return np.stack(list(side_by_side(solve, range(len(a["x"])))))

    dtype = batch["kspace"].dtype
    images, numbers = tf.TensorSpec((None,) * 3, dtype), tf.TensorSpec((None,), dtype.real_dtype)
    x, epsilon, rate = outside_graph(minimise, batch, (images, numbers, tf.TensorSpec((), tf.float64)))
    known = {**batch, "x": x, "last epsilon": epsilon}

    @tf.custom_gradient
    def moved(_: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        return x, lambda upstream: -outside_graph(respond, known | {"b": upstream}, images)

    return moved(term(x, epsilon)), rate
