"""The preconditioned optimiser, and the floor under ε₀."""

import numpy as np
import pytest

from loa_tf._support.runtime import keras, tf
from loa_tf.recon.simulated import solve
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.optimizers import Soap
from loa_tf.training.algorithms.trainer import Trainer
from tests.problems import make_model
from tests.reference import make_batch


def descend(optimizer, start, gradient, steps):
    variable = keras.Variable(start, dtype="float64")
    optimizer.build([variable])
    for _ in range(steps):
        optimizer.apply([tf.constant(gradient(variable.numpy()))])
    return variable.numpy()


def test_a_vector_takes_adams_steps():
    start, gradient = np.array([1.0, -2.0, 3.0]), lambda x: x * [1, 10, 100]
    adam = keras.optimizers.Adam(0.1, beta_2=0.98, epsilon=1e-12)
    ours = descend(Soap(0.1, epsilon=1e-12), start, gradient, 8)
    np.testing.assert_allclose(ours, descend(adam, start, gradient, 8), rtol=1e-4)


def test_a_kernel_gets_further_than_adam_down_a_narrow_oblique_valley():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((9, 9)))[0]
    hessian = basis * np.logspace(0, 4, 9) @ basis.T
    start = rng.standard_normal((3, 3, 1, 4))

    def gradient(kernel):
        return (hessian @ kernel.reshape(9, 4)).reshape(kernel.shape)

    ours, adams = (descend(kind(0.1), start, gradient, 80) for kind in (Soap, keras.optimizers.Adam))
    assert np.linalg.norm(ours) < np.linalg.norm(adams) / 2


def test_a_gradient_that_is_not_finite_reaches_the_weights_without_an_error():
    assert np.isnan(descend(Soap(0.1), np.ones((3, 3, 1, 2)), lambda x: x * np.nan, 1)).all()


def test_training_cannot_push_epsilon_below_the_stop():
    model = make_model(sigma=2.0, epsilon_tol=3e-3)  # ε₀ starts at 2e-3, and the stop is at 1.5e-3
    trainer = Trainer.of(model, TrainingConfig(learning_rate=5.0))
    *others, epsilon = model.theta
    trainer.step_theta([*map(tf.zeros_like, others), tf.ones_like(epsilon), None])
    assert np.exp(epsilon.numpy()) == pytest.approx(1.5e-3, rel=2e-3)
    batch = make_batch(images=1)
    trace = solve(model, batch["kspace"], batch["mask"], 0.5).trace
    assert trace.branch.shape == (1, model.phases + 1)
