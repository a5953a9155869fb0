"""The `general` model as a Keras model: the image that minimises φ, and how it moves with the weights."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.models.general import NARROWEST_SCALE, USUAL_WEIGHT, GeneralModel
from loa_tf.models.tasks import Task
from loa_tf.network.base import Network, Unrolled, logit
from loa_tf.network.data_term import DataTerm, times
from loa_tf.network.history import Arrays, operator_of, problem
from loa_tf.network.implicit import minimisers
from loa_tf.network.ridges import Ridges
from loa_tf.network.tensors import tensor_prior
from loa_tf.priors.ridges import RidgePrior
from loa_tf.settings.config import RidgeConfig
from loa_tf.solver.algorithm import Step

NUMBERS = ("taps", "mixing", "strengths")


@keras.saving.register_keras_serializable("loa_tf")
class GeneralNet(Network):
    """θ is the ridge prior's weights. The inputs may also hold each image's `noise`, in the data's units."""

    CONFIG = RidgeConfig

    def __init__(
        self, config: RidgeConfig, tasks: Sequence[Task], seed: int = 0, backend: str = "auto", **kwargs: Any
    ) -> None:
        super().__init__(config, tasks, **kwargs)
        self.regulariser = Ridges(config, seed, backend, dtype=self.dtype, name="regulariser")
        self.omega = self._constant("omega", (len(tasks),), logit(USUAL_WEIGHT))
        self.stair = self._constant("stair", (), config.phases, trainable=False)
        self.built = True

    def snapshot(self) -> GeneralModel:
        numbers = dict(zip(NUMBERS, map(np.array, self.regulariser.numbers()), strict=True))
        return replace(self._runnable(numbers), task_weights=self.task_weights)

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """The minimiser with the measured samples put back, differentiably in θ and ω."""
        run = self.minimiser(inputs)
        data = DataTerm.measure(inputs["kspace"], inputs["mask"], inputs.get("maps"))
        return run._replace(image=run.image - data.value_and_gradient(run.image)[1])

    def minimiser(self, inputs: Mapping[str, tf.Tensor]) -> Unrolled:
        """The image that minimises φ, differentiably in θ and ω."""
        data, batch, peak = self._normalised(inputs)
        scale = tf.maximum(tf.math.divide_no_nan(inputs.get("noise", 0 * peak), peak), NARROWEST_SCALE)
        batch |= {"scale": scale, "phases": self.stair.value}
        batch |= dict(zip(NUMBERS, self.regulariser.numbers(), strict=True))
        image, rate = minimisers(
            lambda a: _Problems(self._runnable(a), a),
            batch,
            lambda x, _: times(batch["weight"] / USUAL_WEIGHT, self.regulariser(x, scale)[1]),
        )
        return Unrolled(times(peak, image), rate)

    def _runnable(self, numbers: Arrays) -> GeneralModel:
        taps, mixing, strengths = (np.ascontiguousarray(numbers[name]) for name in NUMBERS)
        ridges = RidgePrior(taps, mixing, strengths, self.backend == "fused")
        prior = ridges if ridges.fused else tensor_prior(self.regulariser.call)
        return GeneralModel(prior=prior, plain=ridges, **self._shared())


@dataclass(frozen=True)
class _Problems:
    model: GeneralModel
    batch: Arrays

    def descend(self, image: int) -> Iterator[Step]:
        c = self.model.config
        c = replace(c, phases=int(self.batch["phases"]), tolerance=c.training_tolerance)
        return replace(self.model, config=c).descend(*problem(self.batch, image), *self._numbers(image))

    def response(self, image: int, epsilon: float, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.model.response(operator_of(self.batch, image), *self._numbers(image), x, b)

    def _numbers(self, image: int) -> tuple[float, float]:
        return float(self.batch["weight"][image]), float(self.batch["scale"][image])
