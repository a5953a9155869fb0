"""Whole rounds with real optimisers on a quadratic loss, beside the same written out in NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.bilevel import BilevelTrainer
from loa_tf.training.algorithms.optimizers import Cosine
from loa_tf.training.algorithms.thrifty import ThriftyTrainer
from loa_tf.training.algorithms.trainer import Trainer
from tests.problems import make_model

CONFIG = TrainingConfig(
    stairs=(3,),
    rounds=(4,),
    learning_rate=0.05,
    final_learning_rate=0.01,
    omega_rate_factor=2.0,
    k=2,
    inner_limit=2,
    delta_start=1e-9,
    delta_decay=0.5,
    lambda_start=0.3,
    lambda_growth=1.5,
)
TARGETS = {"train": np.array([1.0, 2.0]), "validation": np.array([-1.0, 0.5])}
DATA = tuple((None, tf.constant(target)) for target in TARGETS.values())


class Quadratic:
    """L = ½‖θ ω − target‖², where θ is the one number log ε₀."""

    def batch_loss(self, batch):
        loss = tf.nn.l2_loss(self.network.log_epsilon * self.network.omega - batch[1])
        return loss, None, {"loss": loss, "error": loss, "safeguard_rate": 0 * loss, "slices": 1}


class QuadraticBilevel(Quadratic, BilevelTrainer):
    pass


class QuadraticThrifty(Quadratic, ThriftyTrainer):
    pass


class QuadraticPlain(Quadratic, Trainer):
    pass


def make_trainer(kind=QuadraticBilevel, **changes):
    trainer = kind.of(make_model(depth=1, filters=1), replace(CONFIG, **changes))
    trainer.network.log_epsilon.assign(0.7)
    return trainer


def adam():
    moments = {"t": 0, "m": 0.0, "v": 0.0}

    def step(gradient, rate):
        t = moments["t"] = moments["t"] + 1
        m = moments["m"] = 0.9 * moments["m"] + 0.1 * gradient
        v = moments["v"] = 0.999 * moments["v"] + 0.001 * gradient**2
        return rate * m / (1 - 0.9**t) / np.sqrt(v / (1 - 0.999**t))

    return step


def penalised_gradient(theta, omega, weight):
    held_out, fitted = theta * omega - TARGETS["validation"], theta * omega - TARGETS["train"]
    inner = fitted @ omega
    by_theta = held_out @ omega + weight * inner * (omega @ omega)
    return by_theta, theta * held_out + weight * inner * (fitted + theta * omega)


def algorithm_2(c):
    """θ, ω, and the passes of the inner loop in each round."""
    theta, omega, step_theta, step_omega = 0.7, np.array([1.0, -1.0]), adam(), adam()
    delta, lambda_, passes = c.delta_start, c.lambda_start, []
    for n in range(c.rounds[0]):
        span = c.learning_rate - c.final_learning_rate
        rate = c.final_learning_rate + span * (1 + np.cos(np.pi * n / c.rounds[0])) / 2
        weight = c.penalty_interval * lambda_ * ((n + 1) % c.penalty_interval == 0)
        passes.append(0)
        while (
            passes[-1] < c.inner_limit
            and sum(np.hstack(penalised_gradient(theta, omega, weight)) ** 2) > delta
        ):
            for _ in range(c.k):
                by_theta, by_omega = penalised_gradient(theta, omega, weight)
                theta -= step_theta(by_theta, rate)
            if not c.share_gradient:
                by_omega = penalised_gradient(theta, omega, weight)[1]
            omega = omega - step_omega(by_omega, c.omega_rate_factor * rate)
            passes[-1] += 1
        delta, lambda_ = c.delta_decay * delta, c.lambda_growth * lambda_
    return theta, omega, passes


@pytest.mark.parametrize(
    "changes",
    [{}, {"share_gradient": True}, {"penalty_interval": 2}, {"delta_start": 100.0, "inner_limit": 3}],
)
def test_rounds_match_the_algorithm_written_out(changes):
    is_thrifty = changes.keys() & {"share_gradient", "penalty_interval"}
    trainer = make_trainer(QuadraticThrifty if is_thrifty else QuadraticBilevel, **changes)
    (cosine := Cosine()).set_model(trainer)
    logs = [cosine.on_train_batch_begin(n) or trainer.train_step(DATA) for n in range(4)]
    theta, omega, passes = algorithm_2(trainer.config)
    np.testing.assert_allclose(trainer.network.log_epsilon.numpy(), theta, atol=1e-4)
    np.testing.assert_allclose(trainer.network.omega.numpy(), omega, atol=1e-4)
    assert trainer.optimizer.iterations.numpy() == CONFIG.k * sum(passes)
    assert trainer.omega_optimizer.iterations.numpy() == sum(passes)
    if "delta_start" in changes:
        assert 0 in passes and max(passes) > 0  # the test on δ went both ways
    np.testing.assert_allclose(
        [row["delta"] for row in logs], trainer.config.delta_start * 0.5 ** np.arange(4)
    )
    np.testing.assert_allclose([row["lambda"] for row in logs], 0.3 * 1.5 ** np.arange(4))


@pytest.mark.parametrize(("mode", "signs"), [("each", [1, -1]), ("shared", [-1, -1]), ("none", [0, 0])])
def test_task_weights_move_each_together_or_not_at_all(mode, signs):
    trainer = make_trainer(QuadraticPlain, task_weights=mode)
    trainer.network.omega.assign([0.0, 0.0])
    trainer.train_step((None, tf.constant([1.0, -2.0], tf.float64)))
    np.testing.assert_allclose(trainer.network.omega.numpy(), 0.1 * np.array(signs), atol=1e-5)
