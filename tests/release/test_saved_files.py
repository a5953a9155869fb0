"""Models and run folders that each release wrote."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import loa_tf
from tests import toy
from tests.release import RELEASES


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


def test_a_fine_tuned_general_model_and_its_folder_open_whole(tmp_path):
    recorded = RELEASES["0.2.0"]
    folder = shutil.copytree(recorded / "fine-tuned", tmp_path / "run")
    options = {"config": folder / "config.json", "output": folder, "progress": False}
    run = loa_tf.train(recorded / "scans", start="general", **options)
    assert (folder / "model.keras").read_bytes() == (recorded / "fine-tuned/model.keras").read_bytes()
    assert run.report.records()[0]["psnr"] == pytest.approx(
        scores(recorded)["fine-tuned"][0]["psnr"], abs=0.1
    )
    adapted = loa_tf.load_model(recorded / "general-adapted.keras")
    assert adapted.task_weights.tolist() == pytest.approx(scores(recorded)["general weights"])
    assert all(np.array_equal(*pair) for pair in zip(adapted.theta, run.model.theta, strict=True))


@pytest.mark.parametrize("with_config", [True, False])
def test_a_run_that_began_as_general_keeps_to_the_general_of_its_time(with_config, tmp_path, capsys):
    """Its folder is made as format 2 had it: under that name, and without the later settings."""
    small = {
        "masks": ["radial:30"],
        "data": {"crop": [32, 32], "patients": [2, 1, 1], "slices": 1},
        "training": {"stairs": [3], "rounds": [2], "batch": 1},
    }
    then = loa_tf.train(profile="general-0.2", config=small, output=tmp_path, progress=False)
    manifest = json.loads((tmp_path / "run.json").read_text()) | {"format_version": 2}
    config = manifest["config"]
    config["profile"] = "general"
    del config["acquisition"]["spots"]
    for name in ("experts", "brightness", "plain_pilot"):
        del config["ridges"][name]
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    (tmp_path / "model.keras").unlink()
    given = {"config": config} if with_config else {"profile": "general", "config": small}
    now = loa_tf.train(output=tmp_path, **given)
    assert toy.weights(now.model) == toy.weights(then.model) and not now.model.config.experts
    assert "when general meant general-0.2" in capsys.readouterr().err


def test_a_run_that_began_as_printed_keeps_its_start(tmp_path, capsys):
    small = {
        "masks": ["radial:30"],
        "data": {"crop": [32, 32], "patients": [2, 1, 1], "slices": 1},
        "network": {"phases": 1},
        "training": {"stairs": [1], "rounds": [1], "batch": 1},
    }
    given = {"method": "conventional", "config": small, "output": tmp_path}
    loa_tf.train(profile="printed-0.2", progress=False, **given)
    manifest = json.loads((tmp_path / "run.json").read_text()) | {"format_version": 2}
    manifest["config"]["profile"] = "printed"
    del manifest["config"]["network"]["weight_start"]
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    (tmp_path / "model.keras").unlink()
    assert loa_tf.train(profile="printed", **given).model.task_weights == pytest.approx([0.5])
    assert "when printed meant printed-0.2" in capsys.readouterr().err
