"""Models and run folders that each release wrote."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import loa_tf
from tests import toy
from tests.release import LAST, RELEASES


@pytest.fixture(params=RELEASES)
def recorded(request):
    return RELEASES[request.param]


def scores(recorded):
    return json.loads((recorded / "scores.json").read_text())


def assert_scores(report, then):
    for now, record in zip(report.records(), then, strict=True):
        numbers = {key: value for key, value in record.items() if key not in ("mask", "demo")}
        assert (now["mask"], now["demo"]) == (record["mask"], record["demo"])
        assert {key: now[key] for key in numbers} == pytest.approx(numbers, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["finished", "adapted.keras"])
def test_a_model_scores_as_it_did(recorded, name):
    masks = [record["mask"] for record in scores(recorded)[name]]
    report = loa_tf.evaluate(recorded / name, masks, recorded / "scans")
    assert_scores(report, scores(recorded)[name])
    assert report.evaluations[0].scores.psnr.mean() == pytest.approx(
        scores(recorded)[name][0]["psnr"], abs=1e-3
    )


def test_a_model_keeps_its_attributes_and_can_be_saved_again(recorded, tmp_path):
    loa_tf.save_model(loa_tf.load_model(recorded / "adapted.keras"), tmp_path / "again.keras")
    model = loa_tf.load_model(tmp_path / "again.keras", backend="keras")
    weights = dict(zip((task.name for task in model.tasks), model.task_weights, strict=True))
    assert weights == pytest.approx(scores(recorded)["task_weights"])
    assert (model.phases, model.config.filters, model.backend) == (2, 4, "keras")
    assert "asked for" in model.backend_reason
    assert list(model.card["adaptations"]) == ["radial:35", "scan"]


def test_plain_keras_loads_a_model():
    recorded = RELEASES["0.1.0"]
    script = (
        "import json, sys, loa_tf.network.model, keras\n"
        "model = keras.saving.load_model(sys.argv[1])\n"
        "print(json.dumps([isinstance(model, keras.Model), model.task_weights.tolist()]))"
    )
    command = [sys.executable, "-c", script, recorded / "adapted.keras"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert json.loads(printed) == [True, pytest.approx(list(scores(recorded)["task_weights"].values()))]


def resume(recorded, name, tmp_path):
    folder = shutil.copytree(recorded / name, tmp_path / name)
    with pytest.warns(UserWarning, match="only 3 patients"):
        return loa_tf.train(recorded / "scans", config=folder / "config.json", output=folder, progress=False)


def test_a_finished_run_is_only_scored(recorded, tmp_path):
    run = resume(recorded, "finished", tmp_path)
    assert (run.folder / "model.keras").read_bytes() == (recorded / "finished/model.keras").read_bytes()
    assert_scores(run.report, scores(recorded)["finished"])


def test_a_stopped_run_goes_on_to_the_model_that_the_release_reached(recorded, tmp_path, monkeypatch):
    monkeypatch.setattr("loa_tf.training.run.CHECKPOINT_SECONDS", 0)  # else the clock decides which are kept
    run = resume(recorded, "stopped", tmp_path)
    assert toy.log(run.folder)[:4] == toy.log(recorded / "stopped")[:4]
    assert [path.stem[-1] for path in toy.checkpoints(run.folder)] == ["5", "6"]
    for now, then in zip(run.model.weights, loa_tf.load_model(recorded / "finished").weights, strict=True):
        np.testing.assert_allclose(now.numpy(), then.numpy(), atol=1e-3)
    assert_scores(run.report, scores(recorded)["finished"])


def test_an_adaptable_run_and_its_adapted_model_score_as_they_did(tmp_path):
    assert_scores(resume(LAST, "adaptable", tmp_path).report, scores(LAST)["adaptable"])
    report = loa_tf.evaluate(LAST / "adaptable-adapted.keras", ["radial:35", "poisson:30"], LAST / "scans")
    assert_scores(report, scores(LAST)["adaptable-adapted.keras"])


def assert_no_worse(report, then):
    """The way in which the general model is run may improve."""
    assert report.records()[0]["psnr"] > then[0]["psnr"] - 0.5


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_a_fine_tuned_general_model_and_its_folder_open_whole(version, tmp_path):
    recorded = RELEASES[version]
    folder = shutil.copytree(recorded / "fine-tuned", tmp_path / "run")
    options = {"config": folder / "config.json", "output": folder, "progress": False}
    run = loa_tf.train(recorded / "scans", start="general", **options)
    assert (folder / "model.keras").read_bytes() == (recorded / "fine-tuned/model.keras").read_bytes()
    assert_no_worse(run.report, scores(recorded)["fine-tuned"])
    adapted = loa_tf.load_model(recorded / "general-adapted.keras")
    assert adapted.task_weights.tolist() == pytest.approx(scores(recorded)["general weights"])
    assert all(np.array_equal(*pair) for pair in zip(adapted.theta, run.model.theta, strict=True))


def test_a_stopped_run_goes_on_from_its_own_settings_whatever_became_of_its_profile(tmp_path):
    run = resume(LAST, "stopped-general", tmp_path)
    assert toy.log(run.folder)[:4] == toy.log(LAST / "stopped-general")[:4]
    assert len(toy.log(run.folder)) == 6
    prior = run.model.snapshot().prior  # it had no experts, and gains none
    assert np.allclose(prior.choices, np.eye(16), atol=1e-11) and not prior.brightness.any()
    assert_no_worse(run.report, scores(LAST)["stopped-general"])
