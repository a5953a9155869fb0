"""The `general` model as a Keras model: the image that minimises φ, and how it moves with the weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from loa_tf._support.runtime import keras, tf
from loa_tf.models.base import Model
from loa_tf.models.general import GENERAL, general_model
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.models.tasks import USUAL_WEIGHT, Task
from loa_tf.network.base import Network, Unrolled, logit
from loa_tf.network.data_term import DataTerm, times
from loa_tf.network.history import Arrays
from loa_tf.network.implicit import minimisers
from loa_tf.priors.ridges.arrays import RidgePrior
from loa_tf.priors.ridges.layers import RidgeLayers, Ridges
from loa_tf.settings.config import RidgeConfig
from loa_tf.settings.recipe import PilotConstants
from loa_tf.solver.protocols import Prior

NUMBERS = ("taps", "mixing", "strengths", "choices", "brightness")


@keras.saving.register_keras_serializable("loa_tf")
class GeneralNet(Network):
    """θ is the ridge prior's weights. The inputs may also hold each image's `noise`, in the data's units."""

    FAMILY = GENERAL
    config: RidgeConfig
    regulariser: Ridges

    def __init__(
        self,
        tasks: Sequence[Task | str],
        regulariser: Ridges | None = None,
        *,
        config: RidgeConfig,
        seed: int = 0,
        backend: str = "auto",
        **kwargs: Any,
    ) -> None:
        if regulariser is None:
            regulariser = Ridges(config, seed, dtype=kwargs.get("dtype"), name="regulariser")
        super().__init__(tasks, regulariser, config, backend, **kwargs)
        self.omega = self._constant("omega", (len(tasks),), logit(USUAL_WEIGHT))
        self.stair = self._constant("stair", (), config.phases, trainable=False)
        self.built = True

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """With the measured samples put back."""
        run = self.descend(inputs)
        data = DataTerm.measure(inputs["kspace"], inputs["mask"], inputs.get("maps"))
        return run._replace(image=run.image - data.value_and_gradient(run.image)[1])

    def descend(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        data, batch, peak = self._normalised(inputs)
        narrowest = (self.recipe.pilot or PilotConstants()).narrowest
        scale = tf.maximum(tf.math.divide_no_nan(inputs.get("noise", 0 * peak), peak), narrowest)
        build = self._builder()

        def for_training(a: Arrays) -> Model:
            c = replace(self.config, phases=int(a["phases"]), tolerance=self.config.training_tolerance)
            return replace(build(a), schedule=DownToTheNoise(c))

        image, rate = minimisers(
            for_training,
            batch | self._numbers() | {"scale": scale, "phases": self.stair.value},
            lambda x, _: times(batch["weight"] / USUAL_WEIGHT, self.regulariser(x, scale)[1]),
        )
        return Unrolled(times(peak, image), rate)

    def _numbers(self) -> dict[str, tf.Tensor]:
        return self.regulariser.numbers()

    def _model(self, numbers: Arrays, layers: Prior | None) -> Model:
        prior = RidgePrior(**{name: numbers[name] for name in NUMBERS})  # type: ignore[arg-type]
        in_use = prior if layers is None else RidgeLayers(self.regulariser, layers, prior)
        return general_model(self.config, in_use)
