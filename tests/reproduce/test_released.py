"""The profile `released`, against its description written out in NumPy."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.signal import correlate2d

from loa_tf._support.runtime import tf
from loa_tf.physics.fourier import fft2c, ifft2c
from reproduce import api
from reproduce import experiments as ex
from reproduce.cli import main
from reproduce.experiments.study import Study
from reproduce.released import network as scripts
from reproduce.released import training
from reproduce.released.network import TrainingScript
from reproduce.released.settings import profile

CONFIG = replace(profile("meta").network, phases=2, depth=2, filters=2, alpha_start=0.7, tau_start=0.4)
RANDOM = np.random.default_rng(0)
TRUTH, MASK = RANDOM.random((1, 5, 6)).astype(np.float32), RANDOM.random((5, 6)) < 0.5
KSPACE = MASK * fft2c(TRUTH)


@pytest.fixture(scope="module")
def network():
    return TrainingScript(CONFIG, tasks=2)


def direction(network, x):
    """G of one image, with the gradient by finite differences."""
    first, second = (conv.real.numpy() + 1j * conv.imag.numpy() for conv in network.regulariser.convolutions)

    def convolve(channels, kernel):
        taps = kernel.conj().transpose(3, 2, 0, 1)  # SciPy conjugates them again
        return np.array(
            [sum(correlate2d(z, w, "same") for z, w in zip(channels, out, strict=True)) for out in taps]
        )

    def features(x):
        s, d = convolve([x], first).view(float), CONFIG.d
        return convolve(np.where(abs(s) < d, (s + d) ** 2 / (4 * d), np.maximum(s, 0)).view(complex), second)

    def slope(way):
        return np.sum(abs(features(x + 1e-6 * way)) ** 2 - abs(features(x - 1e-6 * way)) ** 2) / 4e-6

    gradient = [slope(way) + 1j * slope(1j * way) for way in np.eye(x.size).reshape(-1, *x.shape)]
    return np.reshape(gradient, x.shape) / np.linalg.norm(features(x), axis=0).sum()


def test_the_training_script_steps_along_g_alone(network):
    x = ifft2c(KSPACE)[0].astype(complex)
    for _ in range(2):
        x = x - (0.7 + 0.7j) / (1 + np.exp(-1 - 1j)) * direction(network, x)
    assert abs(x - ifft2c(KSPACE)).max() > 1e-2
    np.testing.assert_allclose(network(ifft2c(KSPACE), MASK, np.array([1]))[0], x, atol=1e-5)


def test_fewer_phases_go_as_far(network):
    x = ifft2c(KSPACE)[0].astype(complex)
    x -= 2 * (0.7 + 0.7j) / (1 + np.exp(-1 - 1j)) * direction(network, x)
    np.testing.assert_allclose(network(ifft2c(KSPACE), MASK, np.array([1]), phases=1)[0], x, atol=1e-5)


def test_the_test_script_has_a_data_term_and_no_task_weight():
    network = scripts.TestScript(CONFIG, tasks=1)
    x = ifft2c(KSPACE)[0].astype(complex)
    for _ in range(2):
        z = x - (0.7 + 0.7j) * ifft2c(MASK * fft2c(x) - KSPACE[0])
        x = z - (0.4 + 0.4j) * direction(network, z)
    np.testing.assert_allclose(network(ifft2c(KSPACE), MASK, np.array([0]))[0], x, atol=1e-5)


@pytest.mark.parametrize(("script", "unused"), [(TrainingScript, "tau"), (scripts.TestScript, "omega")])
def test_each_script_trains_what_its_own_rule_uses(script, unused):
    network, names = script(CONFIG, tasks=1), ("alpha", "tau", "omega")
    batch = training.Batch(TRUTH, ifft2c(KSPACE), MASK, np.array([0]))
    gradient = training.loss_gradient(network, batch, [getattr(network, name) for name in names])
    assert [name for name, each in zip(names, gradient, strict=True) if not np.any(each)] == [unused]


def test_a_round_takes_six_steps_on_theta_and_one_on_omega(monkeypatch):
    network = TrainingScript(CONFIG, tasks=1)
    monkeypatch.setattr(training, "loss_gradient", lambda _, __, each: [tf.ones(v.shape) for v in each])
    schedule = replace(
        profile("meta").training, stairs=(2,), rounds=(1,), learning_rate=0.01, final_learning_rate=0.01
    )
    assert (
        training.meta_learn(network, iter([training.Batch(TRUTH, KSPACE, MASK, np.array([0]))]), schedule)
        == 6
    )
    moved = [each.numpy().ravel()[0] for each in (network.alpha, network.omega, network.tau)]
    assert moved == pytest.approx([0.7 - 0.06, 1 - 0.01, 0.4 - 0.06], abs=1e-5)


@pytest.mark.slow
def test_its_tables_are_trained_adapted_and_scored(tmp_path, monkeypatch):
    toy = {"data": {"crop": [32, 36], "slices": 1, "patients": [2, 1, 2]}, "adaptation": {"slices": 2}}
    toy |= {
        "network": {"phases": 2},
        "training": {"stairs": [1, 2], "rounds": [1, 1], "k": 1, "learning_rate": 0.1},
    }
    (tmp_path / "toy.json").write_text(json.dumps(toy))
    rows = [ex.Row("t1", "radial:25", method) for method in (ex.META, ex.CONVENTIONAL)]
    rows += [ex.Row("t1", "radial:20", method) for method in (ex.META, ex.TEST_SCRIPT)]
    monkeypatch.setitem(ex.TARGETS, "released", rows)
    study, out = Study.from_profile("released", tmp_path / "toy.json"), tmp_path / "out"
    assert not api.run(study, ["released"], out, seeds=1).unfinished
    scores = list(csv.DictReader((out / "scores.csv").read_text().splitlines()))[::2]
    assert len({line["psnr"] for line in scores}) == 4 and len({line["weight"] for line in scores}) == 3
    models = json.loads((out / "manifest.json").read_text())["models"]
    assert sorted(model["slice_gradients"] for model in models.values()) == [2, 2, 16, 16]
    assert 0 < models["train-t1-meta-seed0"]["penalty_share_late"] < 1e-3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("limit --profile released", "a --profile of printed, cpu"),
        ("released --profile demo", "a --profile of released"),
        ("ablations --pretrained", "no --pretrained"),
        ("table1 --profile released --cut 2", "only the profile printed"),
    ],
)
def test_what_it_cannot_do_is_refused(arguments, cause, tmp_path):
    (tmp_path / "few.toml").write_text("data = {crop = [32, 32], slices = 1, patients = [1, 1, 1]}")
    more = ["--config", str(tmp_path / "few.toml"), "-o", str(tmp_path / "out")]
    result = CliRunner().invoke(main, [*arguments.split(), *more])
    assert result.exit_code == 2 and cause in result.stderr
