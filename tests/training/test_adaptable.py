"""The variant `adaptable`: what a task owns, its gradients, its training and its adaptation."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import loa_tf
from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf.models.adaptable import PACE
from loa_tf.models.files import open_model
from loa_tf.models.tasks import Task
from loa_tf.network.adaptable import AdaptableNet, by_name
from loa_tf.network.model import LOANet
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.simulated import solve
from loa_tf.settings.config import AdaptationConfig
from loa_tf.settings.profiles import profile
from loa_tf.training.algorithms.adaptation import adapt
from loa_tf.training.algorithms.thrifty import LowerStepTrainer
from loa_tf.training.algorithms.trainer import Trainer
from loa_tf.training.plan import load_task, make_plan
from tests import toy
from tests.problems import paired

SHAPE = (32, 32)
NETWORK = replace(profile("adaptable").network, phases=3, depth=2, filters=2, alpha_start=1.0, tau_start=0.3)
CONFIG = toy.config(network={"adaptable": True}, training={"lower_step": True, "batch": 4})
FIT = AdaptationConfig(slices=2, epochs=8, batch=1, vary=True, learning_rate=0.03)


def network(backend="auto", dtype="float32"):
    """Two radial tasks, and a Cartesian one with its own kernels. Every offset is random."""
    tasks = [load_task(spec, SHAPE, 0)[0] for spec in ("radial:20", "radial:40", "cartesian:40")]
    model = AdaptableNet(
        [*tasks[:2], replace(tasks[2], own_kernels=True)], config=NETWORK, backend=backend, dtype=dtype
    )
    rng = np.random.default_rng(0)
    for variable in (model.omega, model.kernels):
        variable.assign(rng.normal(0, 0.5, variable.shape))
    return model


def batch(spec, task, dtype="complex64"):
    truth = toy.cohort().train.take([0, 2]).astype(dtype)
    mask = np.stack([draw_mask(spec, SHAPE)] * 2)
    kspace = (mask * fft2c(truth))[:, None].astype(dtype)
    return {"kspace": kspace, "mask": mask, "task": np.array([task] * 2, np.int32), "truth": truth}


def image(model, mask, truth=None):
    truth = toy.cohort().test.take([0]) if truth is None else truth
    return solve(model, mask * fft2c(truth), mask, model.snapshot().weight_for(mask)[0]).image


def test_a_task_is_the_papers_network_with_its_offsets_added():
    model = network()
    plain = LOANet(model.tasks[2:], config=replace(NETWORK, adaptable=False))
    offsets = PACE * np.r_[model.omega.numpy()[2, 1:], model.kernels.numpy()[0]]
    for name in ("log_alpha", "log_tau", "log_epsilon", "real 0", "imag 0", "real 1", "imag 1"):
        shared = by_name(model)[name].numpy()
        own, offsets = np.split(offsets, [shared.size])
        by_name(plain)[name].assign(shared + own.reshape(shared.shape))
    plain.omega.assign(model.omega.numpy()[2:, 0])
    mask = draw_mask("cartesian:40", SHAPE)
    assert not offsets.size
    np.testing.assert_allclose(image(model, mask), image(plain, mask), atol=1e-5)


@pytest.mark.parametrize("backend", ["auto", "keras"])
@pytest.mark.parametrize(("spec", "task"), [("radial:40", 1), ("cartesian:40", 2)])
def test_the_keras_call_and_the_saved_file_give_one_image(backend, spec, task, tmp_path):
    model, inputs = network(backend), batch(spec, task)
    loa_tf.save_model(model, tmp_path / "model.keras")
    called = model({name: inputs[name] for name in ("kspace", "mask", "task")}).numpy()
    for opened in (open_model(tmp_path / "model.keras"), loa_tf.load_model(tmp_path / "model.keras")):
        np.testing.assert_allclose(image(opened, inputs["mask"][0], inputs["truth"]), called, atol=2e-4)


def test_the_gradient_by_omega_is_that_of_finite_differences():
    model, inputs = network("keras", "float64"), batch("radial:40", 1, "complex128")
    model.set_weights(network().get_weights())
    trainer, omega = Trainer.of(model, toy.CONFIG.training), model.omega.numpy()
    gradient = trainer.loss_gradient(paired(inputs))[0][-1].numpy()
    direction, losses = np.random.default_rng(1).normal(size=omega.shape), []
    for step in (1e-7, -1e-7):
        model.omega.assign(omega + step * direction)
        losses.append(float(trainer.batch_loss(paired(inputs))[0]))
    assert np.sum(gradient * direction) == pytest.approx((losses[0] - losses[1]) / 2e-7, rel=1e-4)
    assert gradient[1].all() and not gradient[[0, 2]].any()

    fast = Trainer.of(network(), toy.CONFIG.training).loss_gradient(paired(batch("radial:40", 1)))[0][-1]
    np.testing.assert_allclose(fast, gradient, atol=0.01 * np.abs(gradient).max())


def test_a_batch_of_several_tasks_is_refused():
    with pytest.raises(tf.errors.InvalidArgumentError, match="one `task` for a whole batch"):
        network().unroll(batch("radial:40", 1) | {"task": np.array([0, 1], np.int32)})


def test_a_mask_between_two_tasks_gets_offsets_between_theirs_and_no_other_familys_kernels():
    model = network()
    ready, (low, high, _) = model.snapshot(), (task.ratio for task in model.tasks)
    for spec in ("radial:30", "poisson:30"):
        mask = draw_mask(spec, SHAPE)
        share, theta = np.log(mask.mean() / low) / np.log(high / low), ready.theta_for(mask)
        offsets = PACE * np.array([1 - share, share]) @ model.omega.numpy()[:2, 1:4]
        np.testing.assert_allclose(theta["log_alpha"], model.log_alpha.numpy() + offsets, rtol=1e-5)
        np.testing.assert_array_equal(theta["real 1"], by_name(model)["real 1"].numpy())
        assert min(model.task_weights[:2]) < ready.weight_for(mask)[0] < max(model.task_weights[:2])


def test_kernels_that_were_fitted_to_columns_serve_rows_as_well():
    model, mask, truth = network(), draw_mask("cartesian:40", SHAPE), toy.cohort().test.take([0])
    turned = image(model, mask.T, truth.swapaxes(1, 2)).swapaxes(1, 2)
    np.testing.assert_allclose(turned, image(model, mask, truth), atol=2e-4)


def test_a_new_stair_moves_each_tasks_step_sizes_with_their_phases():
    model = network()
    model.stair.assign(2)
    before = model.snapshot().for_mask(mask := draw_mask("radial:20", SHAPE)).steps
    Trainer.of(model, toy.CONFIG.training).start_stair(3)
    after = model.snapshot().for_mask(mask).steps
    np.testing.assert_allclose([after.alpha, after.tau], np.array([before.alpha, before.tau])[:, [0, 0, 1]])


def test_theta_learns_from_the_training_patients_and_omega_only_from_the_others():
    model, data = network(), (paired(batch("radial:40", 1)), paired(batch("radial:20", 0)))
    theta, omega = model.log_alpha.numpy(), model.omega.numpy()
    settled = replace(CONFIG.training, lambda_start=0.0, delta_start=1e9)  # Algorithm 2 itself takes no step
    trainer = LowerStepTrainer.of(model, settled)
    trainer.train_step(data)
    assert (model.log_alpha.numpy() != theta).all() and (model.omega.numpy() == omega).all()
    trainer.delta.assign(0.0)
    trainer.train_step(data)
    assert (model.omega.numpy() != omega).any(1).tolist() == [True, False, False]


def test_each_batch_has_one_task_and_the_tasks_take_turns():
    stream = make_plan(CONFIG, toy.cohort()).streams["validation"]
    assert sorted(stream(n)["task"].tolist() for n in range(3)) == [[0, 0], [1, 1], [2, 2]]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return toy.train(folder, CONFIG), folder


def test_a_run_counts_its_extra_step_and_goes_on_from_where_it_stopped(trained, tmp_path):
    model, _ = trained
    assert model.card["first_order_gradients"] == 6 * (2 + 2 * 2)  # a round: the extra step, and two of L̃

    def stop():
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(toy.run, "CHECKPOINT_SECONDS", 0)
        toy.during_round(patch, 5, stop)
        toy.train(tmp_path, CONFIG)
    assert toy.weights(toy.train(tmp_path, CONFIG)) == toy.weights(model)


@pytest.mark.parametrize(
    ("spec", "own_kernels", "added"), [("radial:25", False, 42), ("cartesian:40", True, 114)]
)
def test_adaptation_adds_a_task_that_gains_and_changes_no_other(trained, spec, own_kernels, added):
    model, _ = trained
    adapted, mask = adapt(model, spec, toy.cohort().train, FIT, progress=False), draw_mask(spec, SHAPE)
    assert adapted.tasks[-1].own_kernels == own_kernels
    assert adapted.count_params() == model.count_params() + added
    for old in (draw_mask(each, SHAPE) for each in CONFIG.masks):
        np.testing.assert_array_equal(image(adapted, old), image(model, old))
    truth = toy.cohort().train.spread(2).take([0, 1])
    before, after = (np.linalg.norm(image(each, mask, truth) - truth) for each in (model, adapted))
    assert after < before


@pytest.mark.parametrize("turned", [False, True])
def test_a_network_that_joins_is_the_one_that_runs_under_its_mask(turned):
    model, mask = network(), draw_mask("cartesian:30", SHAPE)
    mask = mask.T if turned else mask
    own = model.alone(Task("new", "cartesian", mask.mean(), own_kernels=True), mask)
    for variable in own.theta:
        variable.assign(variable + np.random.default_rng(2).normal(0, 0.05, variable.shape))
    np.testing.assert_allclose(image(model.joined(own, mask), mask), image(own, mask), atol=2e-4)


def test_a_weight_that_is_fitted_to_a_scan_keeps_the_kernels_of_its_mask():
    model, mask = network(), draw_mask("cartesian:30", SHAPE)
    kspace = mask * fft2c(toy.cohort().test.take([0]))
    adapted = loa_tf.adapt_to_scan(model, kspace[:, None], mask)
    weight = adapted.snapshot().weight_for(mask)[0]
    assert weight == pytest.approx(adapted.task_weights[-1])
    np.testing.assert_array_equal(image(adapted, mask), solve(model, kspace, mask, weight).image)


@pytest.mark.parametrize(
    "changes",
    [
        {"network": {"beta_start": 0.5}},
        {"acquisition": {"noise": [0, 0.1]}},
        {"acquisition": {"coils": [1, 2]}},
    ],
)
def test_what_it_cannot_train_is_refused(changes):
    with pytest.raises(InputError, match=r"network\.adaptable does not go with"):
        toy.from_dict(changes, CONFIG)


def test_it_is_no_start_for_further_training(trained, tmp_path):
    with pytest.raises(InputError, match="use `loa-tf adapt`"):
        toy.train(tmp_path, CONFIG, start=trained[0])


def test_a_file_whose_settings_deny_its_kind_is_refused(trained, tmp_path):
    with (
        zipfile.ZipFile(trained[1] / "model.keras") as old,
        zipfile.ZipFile(tmp_path / "x.keras", "w") as new,
    ):
        saved = json.loads(old.read("config.json"))
        saved["config"]["network"]["adaptable"] = False
        new.writestr("config.json", json.dumps(saved))
    with pytest.raises(InputError, match="not those of a"):
        open_model(tmp_path / "x.keras")
