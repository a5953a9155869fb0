"""Our two savings on Algorithm 2, which the `cpu` profile makes."""

from collections.abc import Mapping

from loa_tf._support.runtime import tf
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.bilevel import BilevelTrainer, Gradient
from loa_tf.training.algorithms.trainer import Batch


class ThriftyTrainer(BilevelTrainer):
    def penalty_term(self, batch: Batch) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
        """The penalty enters only every so many rounds, multiplied by as much."""
        interval = self.config.penalty_interval
        if self.round % interval == 0:
            return *self.penalty_gradient(batch), interval * self.lambda_
        nothing = tf.zeros((), self.dtype)
        return [nothing] * (len(self.network.theta) + 1), nothing, nothing

    def omega_gradient(self, data: Mapping[str, Batch], before: Gradient) -> Gradient:
        """The step on ω reuses the gradient of the last step on θ."""
        return before if self.config.share_gradient else super().omega_gradient(data, before)


def bilevel_trainer(config: TrainingConfig) -> type[BilevelTrainer]:
    return ThriftyTrainer if config.share_gradient or config.penalty_interval > 1 else BilevelTrainer
