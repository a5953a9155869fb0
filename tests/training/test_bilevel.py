"""The loops of Algorithm 2, with a gradient whose size the test sets."""

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.bilevel import BilevelTrainer
from loa_tf.training.algorithms.thrifty import bilevel_trainer
from tests.problems import make_model, variables

LOGS = dict.fromkeys(("loss", "error", "safeguard_rate", "penalty", "penalty_share", "train_gradient"), 0.0)


def one_round(norms, share_gradient=False):
    """The trainer after a round in which ‖∇L̃‖ takes these values in turn, and the steps that it took."""
    config = TrainingConfig(
        k=2,
        inner_limit=3,
        share_gradient=share_gradient,
        delta_start=0.25,
        delta_decay=0.5,
        lambda_start=2.0,
        lambda_growth=1.5,
    )
    norms, steps = iter(norms), []

    class Scripted(bilevel_trainer(config)):
        def penalised_gradient(self, data):
            *by_theta, by_omega = (tf.zeros_like(variable) for variable in variables(self.network))
            return [*by_theta, by_omega + [next(norms), 0]], dict(LOGS)

        def step_theta(self, gradient):
            steps.append("θ")

        def step_omega(self, gradient):
            steps.append("ω")

    trainer = Scripted.of(make_model(), config)
    trainer.train_step({})
    assert not list(norms)
    return trainer, "".join(steps)


@pytest.mark.parametrize(
    ("norms", "share_gradient", "expected"),
    [
        ([0.49], False, ""),
        ([0.51, 0, 0, 0.49], False, "θθω"),
        ([1] * 9, False, "θθω" * 3),
        ([1] * 6, True, "θθω" * 3),
    ],
    ids=["solved at once", "solved after one pass", "capped", "capped, sharing the gradient"],
)
def test_k_steps_on_theta_and_one_on_omega_until_the_gradient_is_small(norms, share_gradient, expected):
    assert one_round(norms, share_gradient)[1] == expected


def test_delta_and_lambda_move_each_round_and_start_again_on_a_new_stair():
    trainer, _ = one_round([0])
    assert (trainer.delta.numpy(), trainer.lambda_.numpy()) == (0.125, 3)
    trainer.start_stair(2)
    assert (trainer.delta.numpy(), trainer.lambda_.numpy()) == (0.25, 2)


def test_new_phases_enter_before_the_last_and_copy_the_one_before_them():
    model = make_model(alpha=(1, 2, 3, 9, 9, 9), tau=(4, 5, 6, 9, 9, 9))
    model.stair.assign(3)
    BilevelTrainer.of(model, TrainingConfig()).start_stair(5)
    assert model.phases == 5
    np.testing.assert_allclose(np.exp(model.log_alpha.numpy()[:5]), [1, 2, 2, 2, 3])
    np.testing.assert_allclose(np.exp(model.log_tau.numpy()[:5]), [4, 5, 5, 5, 6])
