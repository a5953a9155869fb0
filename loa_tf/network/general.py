"""The `general` model as a Keras model: the image that minimises φ, and how it moves with the weights.

At a minimiser ∇φ(x) = 0. A change in the weights that adds δ to ∇φ thus moves x by −H⁻¹δ, where H is φ's
Hessian. So training needs no record of the iterations, and teaches the prior what its limit should be.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf._support.threads import side_by_side
from loa_tf.models.general import NARROWEST_SCALE, USUAL_WEIGHT, GeneralModel
from loa_tf.models.tasks import Task
from loa_tf.network.base import Network, Unrolled, logit
from loa_tf.network.data_term import DataTerm, times
from loa_tf.network.history import Arrays, outside_graph, problem
from loa_tf.network.ridges import Ridges
from loa_tf.network.tensors import tensor_prior
from loa_tf.priors.ridges import RidgePrior
from loa_tf.settings.config import RidgeConfig
from loa_tf.solver.record import finish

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
        images = tf.TensorSpec((None, None, None), data.y.dtype)
        x, rate = outside_graph(self._minimise, batch, (images, tf.TensorSpec((), tf.float64)))

        @tf.custom_gradient
        def moved(grad_r: tf.Tensor) -> tuple[tf.Tensor, Callable]:
            return x, lambda upstream: -outside_graph(self._respond, batch | {"x": x, "b": upstream}, images)

        image = moved(times(batch["weight"] / USUAL_WEIGHT, self.regulariser(x, scale)[1]))
        return Unrolled(times(peak, image), rate)

    def _runnable(self, numbers: Arrays) -> GeneralModel:
        taps, mixing, strengths = (np.ascontiguousarray(numbers[name]) for name in NUMBERS)
        ridges = RidgePrior(taps, mixing, strengths, self.backend == "fused")
        prior = ridges if ridges.fused else tensor_prior(self.regulariser.call)
        return GeneralModel(prior=prior, plain=ridges, **self._shared())

    def _minimise(self, batch: Arrays) -> tuple[np.ndarray, np.floating]:
        model = self._runnable(batch)
        config = replace(model.config, phases=int(batch["phases"]), tolerance=model.config.training_tolerance)
        model = replace(model, config=config)

        def solve(n: int) -> tuple[np.ndarray, float]:
            operator, y = problem(batch, n)
            x, trace = finish(
                model.descend(operator, y, float(batch["weight"][n]), float(batch["scale"][n])), y
            )
            return x[0], trace.safeguard_rate

        images, rates = zip(*side_by_side(solve, range(len(batch["kspace"]))), strict=True)
        return np.stack(images), np.mean(rates)

    def _respond(self, batch: Arrays) -> np.ndarray:
        model = self._runnable(batch)

        def solve(n: int) -> np.ndarray:
            weight, scale, x, b = (batch[name][n] for name in ("weight", "scale", "x", "b"))
            return model.response(problem(batch, n)[0], float(weight), float(scale), x[None], b[None])[0]

        return np.stack(list(side_by_side(solve, range(len(batch["x"])))))
