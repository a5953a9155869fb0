"""Algorithm 2 of Bian, Chen, Ye and Zhang (2021): the bilevel problem by a penalty method.

L̃(θ, ω) = L(θ, ω; validation) + (λ/2) ‖∇_θ L(θ, ω; train)‖²
"""

from collections.abc import Mapping

from loa_tf._support.runtime import keras, tf
from loa_tf.network.base import Network
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.trainer import Batch, Logs, Trainer
from loa_tf.training.devices.replicas import Replicas, summed_over_replicas


class BilevelTrainer(Trainer):
    """One `train_step` is one pass of the outer loop, on a dict of a "train" and a "validation" batch."""

    def __init__(self, network: Network, config: TrainingConfig, replicas: Replicas | None = None) -> None:
        super().__init__(network, config, replicas)
        self.delta = tf.Variable(config.delta_start, trainable=False, dtype=self.dtype, name="delta")
        self.lambda_ = tf.Variable(config.lambda_start, trainable=False, dtype=self.dtype, name="lambda")

    def state(self) -> dict[str, keras.Variable]:
        return super().state() | {"delta": self.delta, "lambda": self.lambda_}

    def start_stair(self, phases: int) -> None:
        """Each stair is a run of Algorithm 2 of its own."""
        super().start_stair(phases)
        self.delta.assign(self.config.delta_start)
        self.lambda_.assign(self.config.lambda_start)

    @summed_over_replicas
    def penalty_gradient(self, batch: Batch) -> tuple[list[tf.Tensor], tf.Tensor]:
        """The gradient of ½‖G‖² by θ and ω, and its value, where G = ∇_θ L over the whole batch.

        A replica holds only its part g of G. With G held constant, the gradients of ⟨G, g⟩ add up to it.
        """
        with tf.GradientTape() as outer:
            with tf.GradientTape() as inner:
                loss, _ = self.batch_loss(batch)
            own = self.gradient(inner, loss)[:-1]
            whole = self.replicas.all_reduce(own)
            product = tf.add_n([tf.reduce_sum(g * h) for g, h in zip(whole, own, strict=True)])
        return self.gradient(outer, product), product / 2

    def penalised_gradient(self, data: Mapping[str, Batch]) -> tuple[list[tf.Tensor], Logs]:
        """∇L̃ by θ and ω."""
        gradient, logs = self.loss_gradient(data["validation"])
        interval = self.config.penalty_interval
        by_penalty, penalty = tf.cond(
            self.round % interval == 0,
            lambda: self.penalty_gradient(data["train"]),
            lambda: ([tf.zeros_like(g) for g in gradient], tf.zeros((), self.dtype)),
        )
        weight = interval * self.lambda_
        share = tf.math.divide_no_nan(
            tf.linalg.global_norm([self.lambda_ * h for h in by_penalty]), tf.linalg.global_norm(gradient)
        )
        logs |= {"penalty": weight * penalty, "penalty_share": share, "train_gradient": tf.sqrt(2 * penalty)}
        return [g + weight * h for g, h in zip(gradient, by_penalty, strict=True)], logs

    def train_step(self, data: Mapping[str, Batch]) -> Logs:
        c = self.config
        period = c.k if c.share_gradient else c.k + 1  # gradients for K steps on θ and one on ω

        def step(n: tf.Tensor, _: tf.Tensor, __: Logs) -> tuple:
            gradient, logs = self.penalised_gradient(data)
            place = n % period
            solved = (place == 0) & (tf.linalg.global_norm(gradient) ** 2 <= self.delta)
            tf.cond(~solved & (place < c.k), lambda: self.step_theta(gradient), lambda: None)
            tf.cond(~solved & (place == period - 1), lambda: self.step_omega(gradient), lambda: None)
            return n + 1, solved, {name: tf.cast(value, tf.float32) for name, value in logs.items()}

        self.begin_round()
        names = ("loss", "error", "safeguard_rate", "penalty", "penalty_share", "train_gradient")
        blank = dict.fromkeys(names, tf.zeros(()))
        steps, _, logs = tf.while_loop(
            lambda n, solved, _: ~solved & (n < c.inner_limit * period),
            step,
            (0, False, blank),
            parallel_iterations=1,
        )
        logs |= {"gradients": steps, "delta": self.delta.read_value(), "lambda": self.lambda_.read_value()}
        self.delta.assign(c.delta_decay * self.delta)
        self.lambda_.assign(c.lambda_growth * self.lambda_)
        return logs
