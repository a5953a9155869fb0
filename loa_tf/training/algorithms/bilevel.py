"""Algorithm 2 of Bian, Chen, Ye and Zhang (2021): the bilevel problem by a penalty method.

L̃(θ, ω) = L(θ, ω; validation) + (λ/2) ‖∇_θ L(θ, ω; train)‖²

    while δ > δ_tol:                      `fit`, a round for each pair of batches
        draw a training and a validation batch
        while ‖∇_θ L̃‖² + ‖∇_ω L̃‖² > δ:     `train_step`, from here on
            K steps on θ, then one step on ω
        δ ← ν_δ δ;  λ ← ν_λ λ
"""

from collections.abc import Mapping
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.network.base import Network
from loa_tf.settings.checking import checked
from loa_tf.training.algorithms.trainer import Batch, Logs, Trainer

Gradient = tuple[list[tf.Tensor], Logs]  # by θ and, last in the list, by ω; and figures for the log

SETTINGS = (
    *("k", "inner_limit", "delta_start", "delta_decay", "lambda_start", "lambda_growth"),
    *("omega_rate_factor", "task_weights", "descent_weight", "descent_margin"),
)


@keras.saving.register_keras_serializable("loa_tf")
class BilevelTrainer(Trainer):
    """Algorithm 2. `fit` takes pairs of a training and a validation batch, and makes a round of each.

    Its `loss` and metrics are those of the validation batches, which train θ too. The logs also have the
    round's `penalty`, `delta` and `lambda`. `evaluate` and `predict` are the network's.

    Args:
        network: The `LOANet` to train.
        k: The steps on θ for each step on ω. The default is 5.
        **settings: `inner_limit`, `delta_start`, `delta_decay`, `lambda_start`, `lambda_growth`,
            `omega_rate_factor`, `task_weights`, `descent_weight` or `descent_margin`, as in the table
            `training`. The defaults are the paper's.
    """

    def __init__(self, network: Network, k: int | None = None, **settings: Any) -> None:
        own = {name: settings.pop(name) for name in SETTINGS if name in settings}
        super().__init__(network, **settings)
        c = self.config = checked(self.config, own if k is None else own | {"k": k})
        self.delta, self.lambda_ = (
            self.add_weight((), keras.initializers.Constant(start), trainable=False, name=name)
            for name, start in (("delta", c.delta_start), ("lambda", c.lambda_start))
        )
        self.gradients = 0  # of L̃, in this round

    def train_step(self, data: tuple[Batch, Batch]) -> Logs:
        c, self.gradients = self.config, 0
        self.round.assign_add(1)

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

        state = {
            "penalty": logs["penalty"],
            "delta": tf.identity(self.delta),
            "lambda": tf.identity(self.lambda_),
        }
        self.last.logs = logs | state | {"gradients": self.gradients}
        self.delta.assign(c.delta_decay * self.delta)
        self.lambda_.assign(c.lambda_growth * self.lambda_)
        return self.get_metrics_result() | state

    def test_step(self, data: tuple) -> Logs:
        """Of a pair, the validation batch is scored."""
        return super().test_step(data[1] if _is_pair(data) else data)

    def penalised_gradient(self, data: tuple[Batch, Batch]) -> Gradient:
        """∇L̃ by θ and ω."""
        (train, validation), self.gradients = data, self.gradients + 1
        by_loss, logs = self.loss_gradient(validation)
        by_penalty, penalty, weight = self.penalty_term(train)
        norms = [tf.linalg.global_norm(each) for each in (by_penalty, by_loss)]
        logs |= {"penalty": weight * penalty, "train_gradient": tf.sqrt(2 * penalty)}
        logs |= {"penalty_share": self.lambda_ * tf.math.divide_no_nan(*norms)}
        return [g + weight * h for g, h in zip(by_loss, by_penalty, strict=True)], logs

    def penalty_gradient(self, batch: Batch) -> tuple[list[tf.Tensor], tf.Tensor]:
        """The gradient of ½‖G‖² by θ and ω, and its value, where G = ∇_θ L over the whole batch.

        A replica holds only its part g of G. With G held constant, the gradients of ⟨G, g⟩ add up to it.
        """

        def of_part(part: Batch) -> tuple[list[tf.Tensor], tf.Tensor]:
            with tf.GradientTape() as outer:
                with tf.GradientTape() as inner:
                    loss, *_ = self.batch_loss(part)
                own = self.gradient(inner, loss)[:-1]
                whole = self.replicas.all_reduce(own)
                product = tf.add_n([tf.reduce_sum(g * h) for g, h in zip(whole, own, strict=True)])
            return self.gradient(outer, product), product / 2

        return self.replicas.sum(of_part, batch)

    def penalty_term(self, batch: Batch) -> tuple[list[tf.Tensor], tf.Tensor, tf.Tensor]:
        """`penalty_gradient`, and its weight in L̃."""
        return *self.penalty_gradient(batch), self.lambda_

    def omega_gradient(self, data: tuple[Batch, Batch], before: Gradient) -> Gradient:
        """∇L̃ where the K steps have taken θ."""
        return self.penalised_gradient(data)

    def state(self) -> dict[str, keras.Variable]:
        return super().state() | {"delta": self.delta, "lambda": self.lambda_}

    def start_stair(self, phases: int) -> None:
        """Each stair is a run of Algorithm 2 of its own."""
        super().start_stair(phases)
        self.delta.assign(self.config.delta_start)
        self.lambda_.assign(self.config.lambda_start)

    def graphs(self, data: tuple) -> dict[str, list]:
        if not _is_pair(data):
            raise InputError(
                "Algorithm 2 takes pairs of batches; give it tf.data.Dataset.zip(train, validation)"
            )
        return super().graphs(data[1]) | {"penalty_gradient": [data[0]]}


def _is_pair(data: tuple) -> bool:
    """Whether its second part is a batch, which starts with inputs, and not the truth of one."""
    return len(data) > 1 and isinstance(data[1], tuple) and isinstance(data[1][0], Mapping | tuple)
