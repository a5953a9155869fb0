"""Training's derivatives against finite differences in float64."""

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.bilevel import BilevelTrainer
from tests.problems import make_model, paired, reference_problems, reference_run, values, variables
from tests.reference import assert_close, central_difference, make_batch

DESCENT = {"descent_weight": 3.0, "descent_margin": 0.02}
CASES = {  # the network, the loss, the batch
    "learned steps": ({}, {"descent_weight": 3.0, "descent_margin": 0.0}, {}),
    "rejected phases": ({"alpha": (1, 5, 0.9), "tau": (2.3, 60, 1)}, DESCENT, {}),
    "shrinking epsilon and a stop": ({"sigma": 1e4, "epsilon_tol": 17}, DESCENT | {"loss": "decibel"}, {}),
    "momentum": ({"beta_start": 0.7, "alpha": (1, 1, 0.9, 1), "tau": (1, 1, 60, 1)}, DESCENT, {"coils": 2}),
    "coils on a lower stair": (
        {"tau": (60, 1, 1), "sigma": 1e4, "mean_gain": 0.5},
        DESCENT,
        {"coils": 2, "shape": (8, 7)},
    ),
}


def make_case(name):
    network, loss, batch = CASES[name]
    trainer = BilevelTrainer.of(make_model(**network), TrainingConfig(**{"loss": "squared"} | loss))
    if "lower stair" in name:
        trainer.start_stair(2)
    return trainer, make_batch(images=2, **batch)


def reference_loss(trainer, batch, parameters):
    c = trainer.config
    images, runs = reference_run(trainer.network, batch, parameters)
    error = (abs(images - batch["truth"]) ** 2).sum((1, 2)) / 2
    scales = np.array([scale for _, scale in reference_problems(trainer.network.config, parameters, batch)])
    excess = [sum(r.moved * max(0, r.rise + c.descent_margin) for r in records[1:]) for records in runs]
    loss = error + c.descent_weight * scales**2 * excess
    return np.sum(10 * np.log10(loss + 1e-6) if c.loss == "decibel" else loss)


def moved(parameters, direction, h):
    return [p + h * d for p, d in zip(parameters, direction, strict=True)]


def test_the_cases_reach_every_branch():
    runs = {name: reference_run(t.network, batch)[1] for name in CASES for t, batch in [make_case(name)]}
    branches = {name: {record.branch for run in runs[name] for record in run[1:]} for name in CASES}
    assert branches["learned steps"] == {"LEARNED"}
    assert branches["rejected phases"] == branches["coils on a lower stair"] == {"LEARNED", "SAFEGUARD"}
    assert branches["momentum"] == {"LEARNED", "SAFEGUARD"}
    assert len({run[1].branch for run in runs["rejected phases"]}) == 2  # images part ways within a phase
    for run in runs["shrinking epsilon and a stop"]:
        assert len(run) == 3 and run[2].epsilon < run[1].epsilon < run[0].epsilon


@pytest.mark.parametrize("name", CASES)
def test_loss_and_its_gradient_match_the_reference(name):
    trainer, batch = make_case(name)
    start = values(trainer.network)
    gradient, logs = trainer.loss_gradient(paired(batch))
    assert_close(logs["loss"], reference_loss(trainer, batch, start), 1e-10)
    rng = np.random.default_rng(1)
    for n, by_variable in enumerate(gradient):
        uphill = np.copysign(rng.uniform(0.2, 1, by_variable.shape), by_variable)  # so that no terms cancel
        direction = [uphill if m == n else 0 for m in range(len(start))]
        step = 1e-8 if by_variable.ndim == 4 else 1e-6  # the loss bends sharply in the kernels
        slope = central_difference(
            lambda h, d=direction: reference_loss(trainer, batch, moved(start, d, h)), step
        )
        assert np.sum(by_variable * uphill) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_penalty_gradient_in_theta_and_omega(name):
    """The gradient of ½‖g‖², with g = ∇_θ L, is the derivative of ∇L along g."""
    trainer, batch = make_case(name)
    start = values(trainer.network)
    by_theta = [g.numpy() for g in trainer.loss_gradient(paired(batch))[0][:-1]]
    norm = np.sqrt(sum(np.sum(g**2) for g in by_theta))
    gradient, penalty = trainer.penalty_gradient(paired(batch))
    assert_close(penalty, norm**2 / 2, 1e-10)

    def loss_gradient(h):
        there = moved(start, [*by_theta, 0], h / norm)
        for variable, value in zip(variables(trainer.network), there, strict=True):
            variable.assign(value)
        return np.array([*(g.numpy() for g in trainer.loss_gradient(paired(batch))[0]), None], object)[:-1]

    for actual, slope in zip(gradient, central_difference(loss_gradient, 1e-7), strict=True):
        assert_close(actual, norm * slope, 1e-5)
    assert np.all(gradient[-1] != 0)


def test_only_the_descent_term_gives_a_rejected_tau_a_gradient():
    trainer, batch = make_case("rejected phases")
    plain = BilevelTrainer.of(trainer.network, TrainingConfig(descent_weight=0))
    assert plain.loss_gradient(paired(batch))[0][-3][1] == 0
    assert trainer.loss_gradient(paired(batch))[0][-3][1] > 0


def test_penalised_gradient_adds_the_training_penalty_to_the_validation_loss():
    config = TrainingConfig(lambda_start=0.25, penalty_interval=1)
    trainer = BilevelTrainer.of(make_model(alpha=(1,), tau=(1,)), config)
    data = paired(make_batch(seed=1)), paired(make_batch(seed=2))
    by_loss, by_penalty = trainer.loss_gradient(data[1]), trainer.penalty_gradient(data[0])
    for actual, g, h in zip(trainer.penalised_gradient(data)[0], by_loss[0], by_penalty[0], strict=True):
        assert_close(actual, g + 0.25 * h, 1e-12)


@pytest.mark.parametrize("backend", ["keras", "auto"])
def test_an_empty_slice_gives_zeros_and_leaves_the_gradients_alone(backend):
    model = make_model(alpha=(1, 1), tau=(0.5, 60), dtype="float32", backend=backend)
    trainer = BilevelTrainer.of(model, TrainingConfig(loss="decibel", **DESCENT))
    batch = make_batch(images=2, dtype="complex64")
    batch["kspace"][1] = batch["truth"][1] = 0
    alone = tf.nest.map_structure(lambda array: array[:1], batch)
    assert not model(batch).numpy()[1].any()
    for derivative in (trainer.loss_gradient, trainer.penalty_gradient):
        for actual, expected in zip(derivative(paired(batch))[0], derivative(paired(alone))[0], strict=True):
            assert_close(actual, expected, 1e-3)
