"""`train --profile general` at toy size, and what its model can be used for."""

import json

import numpy as np
import pytest

import loa_tf
from loa_tf._support.runtime import keras
from loa_tf.network.general import GeneralNet
from loa_tf.settings.config_file import read_config
from loa_tf.training import run
from loa_tf.training.algorithms import stairs
from loa_tf.training.examples.patches import spotted
from loa_tf.training.plan import make_plan, new_network
from tests import toy
from tests.scans import error, head
from tests.scans import run as command

SETTINGS = {
    "masks": ["radial:30"],
    "data": {"crop": [64, 64], "patients": [2, 1, 1], "slices": 1},
    "acquisition": {"coils": [1, 2]},
    "training": {"stairs": [60, 60], "rounds": [12, 8], "batch": 2, "learning_rate": 0.03},
}


class Killed(BaseException):
    pass


def kill():
    raise Killed


@pytest.fixture(scope="module", autouse=True)
def short_validation_and_no_plots():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stairs, "PROBE_ROUNDS", 1)
        patch.setattr(run, "draw_curves", lambda *_: None)
        patch.setattr("loa_tf.reporting.comparison.draw_comparison", lambda *_, **__: None)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("general")
    (root / "small.json").write_text(json.dumps(SETTINGS))
    command("train", "--profile", "general", "--config", root / "small.json", "-o", root / "run")
    return root / "run"


def test_it_learns(folder):
    config, model = read_config(folder / "config.json"), loa_tf.load_model(folder)
    plan = make_plan(config, toy.cohort(config.data))
    untrained = new_network(config, plan.tasks)
    untrained.stair.assign(model.phases)
    assert stairs.validation_psnr(model, plan) > stairs.validation_psnr(untrained, plan) + 0.1


def test_a_killed_run_goes_on_to_the_same_bits(folder, tmp_path, monkeypatch):
    config = read_config(folder / "config.json")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(run, "CHECKPOINT_SECONDS", 0)
        toy.during_round(patch, 15, kill)
        toy.train(tmp_path, config)
    assert len(toy.log(tmp_path)) == 14
    assert toy.weights(toy.train(tmp_path, config)) == toy.weights(loa_tf.load_model(folder))
    assert toy.log(tmp_path) == toy.log(folder)


def test_plain_keras_loads_it_and_it_reconstructs_as_the_file_does(folder):
    model = keras.saving.load_model(folder / "model.keras", safe_mode=True)
    assert isinstance(model, GeneralNet) and toy.weights(model) == toy.weights(loa_tf.load_model(folder))
    kspace = loa_tf.simulate(head(slices=1), "radial:40", noise=0.01)
    from_keras, from_file = (loa_tf.reconstruct(kspace, model=m, phases=10).image for m in (model, folder))
    assert error(from_keras, from_file) < 1e-4


def test_adapt_mends_a_poor_weight_and_evaluate_uses_it(folder):
    poor = loa_tf.load_model(folder)
    poor.omega.assign([-7.0])
    adapted = loa_tf.adapt(poor, "cartesian:40", progress=False)
    before, after = (loa_tf.evaluate(model, "cartesian:40").evaluations[0] for model in (poor, adapted))
    assert after.weight == pytest.approx(adapted.card["adaptations"]["cartesian:40"]["weight"])
    assert after.scores.psnr.mean() > before.scores.psnr.mean() + 0.1
    assert all(np.array_equal(a, b) for a, b in zip(adapted.theta, poor.theta, strict=True))


def test_spots_are_small_and_faint_and_keep_the_phase():
    image = np.full((64, 64), 0.5j)
    changes = [spotted(image, 1, np.random.default_rng(seed)) - image for seed in range(40)]
    assert all(0 < np.count_nonzero(abs(change) > 1e-9) < 40 for change in changes)
    assert np.abs(np.real(changes)).max() < 1e-9
    assert -0.25 <= np.imag(changes).min() < -0.1 and 0.1 < np.imag(changes).max() <= 0.25
