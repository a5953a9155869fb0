"""Our changes to Algorithm 2: the two savings of the profile `cpu`, and the step that `adaptable` adds."""

from loa_tf._support.runtime import tf
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.bilevel import BilevelTrainer, Gradient
from loa_tf.training.algorithms.trainer import Batch, Logs


class ThriftyTrainer(BilevelTrainer):
    def penalty_term(self, batch: Batch) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
        """The penalty enters only every so many rounds, multiplied by as much."""
        interval = self.config.penalty_interval
        if self.round % interval == 0:
            return *self.penalty_gradient(batch), interval * self.lambda_
        nothing = tf.zeros((), self.dtype)
        return [nothing] * (len(self.theta) + 1), nothing, nothing

    def omega_gradient(self, data: tuple[Batch, Batch], before: Gradient) -> Gradient:
        """The step on ω reuses the gradient of the last step on θ."""
        return before if self.config.share_gradient else super().omega_gradient(data, before)


class LowerStepTrainer(ThriftyTrainer):
    """Each round begins with a step on the lower level: θ goes down the training loss.

    The penalty asks for the same, but so weakly that the paper's θ learns little from the training patients.
    """

    def train_step(self, data: tuple[Batch, Batch]) -> Logs:
        self.step_theta(self.loss_gradient(data[0])[0])
        return super().train_step(data)


def bilevel_trainer(config: TrainingConfig) -> type[BilevelTrainer]:
    if config.lower_step:
        return LowerStepTrainer
    return ThriftyTrainer if config.share_gradient or config.penalty_interval > 1 else BilevelTrainer
