"""Algorithm 2 of Bian, Chen, Ye and Zhang (2021): the bilevel problem by a penalty method.

L̃(θ, ω) = L(θ, ω; validation) + (λ/2) ‖∇_θ L(θ, ω; train)‖²

    while δ > δ_tol:                      `fit`, for the rounds that `plan.py` counts
        draw a training and a validation batch
        while ‖∇_θ L̃‖² + ‖∇_ω L̃‖² > δ:     `train_step`, from here on
            K steps on θ, then one step on ω
        δ ← ν_δ δ;  λ ← ν_λ λ
"""

from collections.abc import Mapping

from loa_tf._support.runtime import keras, tf
from loa_tf.network.base import Network
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.trainer import Batch, Logs, Trainer
from loa_tf.training.devices.replicas import Replicas, summed_over_replicas

Gradient = tuple[list[tf.Tensor], Logs]  # by θ and, last in the list, by ω; and figures for the log


class BilevelTrainer(Trainer):
    """One `train_step` is one pass of the outer loop, on a dict of a "train" and a "validation" batch."""

    def __init__(self, network: Network, config: TrainingConfig, replicas: Replicas | None = None) -> None:
        super().__init__(network, config, replicas)
        self.delta = tf.Variable(config.delta_start, trainable=False, dtype=self.dtype, name="delta")
        self.lambda_ = tf.Variable(config.lambda_start, trainable=False, dtype=self.dtype, name="lambda")
        self.gradients = 0  # of L̃, in this round

    def train_step(self, data: Mapping[str, Batch]) -> Logs:
        c = self.config
        self.begin_round()
        self.gradients = 0

        for _ in range(c.inner_limit):  # the paper's inner loop, with a cap
            gradient, logs = self.penalised_gradient(data)
            if tf.linalg.global_norm(gradient) ** 2 <= self.delta:
                break
            self.step_theta(gradient)  # K steps on θ, of which the first has its gradient already
            for _ in range(c.k - 1):
                gradient, logs = self.penalised_gradient(data)
                self.step_theta(gradient)
            gradient, logs = self.omega_gradient(data, (gradient, logs))  # and one on ω
            self.step_omega(gradient)

        logs |= {"gradients": self.gradients, "delta": self.delta.value(), "lambda": self.lambda_.value()}
        self.delta.assign(c.delta_decay * self.delta)
        self.lambda_.assign(c.lambda_growth * self.lambda_)
        return logs

    def penalised_gradient(self, data: Mapping[str, Batch]) -> Gradient:
        """∇L̃ by θ and ω."""
        self.gradients += 1
        by_loss, logs = self.loss_gradient(data["validation"])
        by_penalty, penalty, weight = self.penalty_term(data["train"])
        norms = [tf.linalg.global_norm(each) for each in (by_penalty, by_loss)]
        logs |= {"penalty": weight * penalty, "train_gradient": tf.sqrt(2 * penalty)}
        logs |= {"penalty_share": self.lambda_ * tf.math.divide_no_nan(*norms)}
        return [g + weight * h for g, h in zip(by_loss, by_penalty, strict=True)], logs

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

    def penalty_term(self, batch: Batch) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
        """`penalty_gradient`, and its weight in L̃."""
        return *self.penalty_gradient(batch), self.lambda_

    def omega_gradient(self, data: Mapping[str, Batch], before: Gradient) -> Gradient:
        """∇L̃ where the K steps have taken θ."""
        return self.penalised_gradient(data)

    def state(self) -> dict[str, keras.Variable]:
        return super().state() | {"delta": self.delta, "lambda": self.lambda_}

    def start_stair(self, phases: int) -> None:
        """Each stair is a run of Algorithm 2 of its own."""
        super().start_stair(phases)
        self.delta.assign(self.config.delta_start)
        self.lambda_.assign(self.config.lambda_start)

    def graphs(self, batch: Mapping[str, tf.TensorSpec]) -> dict[str, list]:
        return super().graphs(batch) | {"penalty_gradient": [batch]}
