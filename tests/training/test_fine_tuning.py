"""Whole runs that start from a trained model, on raw scans and on images."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import loa_tf
from loa_tf.physics.fourier import ifft2c
from loa_tf.training import run
from loa_tf.training.algorithms import stairs
from tests import raw_toy, toy
from tests.scans import run as command

pytestmark = pytest.mark.filterwarnings("ignore:training found nothing better")


class Killed(BaseException):
    pass


def kill():
    raise Killed


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return raw_toy.write_scans(tmp_path_factory.mktemp("scans"))


@pytest.fixture(scope="module")
def whole(scans, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "draw_curves", lambda *_: None)
        return raw_toy.train(scans, tmp_path_factory.mktemp("whole"))


@pytest.fixture(autouse=True)
def no_plots(whole, monkeypatch):
    monkeypatch.setattr(run, "draw_curves", lambda *_: None)
    monkeypatch.setattr("loa_tf.training.runs.picture.draw_raw_comparison", lambda *_: None)


def theta(model):
    return b"".join(variable.numpy().tobytes() for variable in model.theta)


def test_reconstruct_gives_the_image_that_was_validated(whole):
    image = loa_tf.reconstruct(raw_toy.kspace("c", raw_toy.MASK), model=whole.folder).image
    [psnr] = loa_tf.score(image, np.linalg.norm(ifft2c(raw_toy.kspace("c")), axis=1)).psnr
    [record] = whole.report.records()
    assert psnr == pytest.approx(whole.model.card["start"]["best_psnr"], abs=0.01)
    assert psnr == pytest.approx(record["psnr"], abs=0.01) and psnr > record["zero_filled_psnr"] + 3
    assert whole.gain == pytest.approx(record["psnr"] - record["start_psnr"], abs=0.01)
    assert "validation patients" in str(whole.report) and (whole.folder / "comparison.png").exists()


def test_evaluate_scores_raw_scans_with_their_coils(whole, scans):
    printed = command("evaluate", "--model", whole.folder, "--data", scans, "--part", "validation", "--json")
    [record] = json.loads(printed[printed.index("[") :])
    assert record["psnr"] == pytest.approx(whole.report.records()[0]["psnr"])
    assert "no test patients" in command("evaluate", "--model", whole.folder, "--data", scans, code=2)


@pytest.mark.parametrize(
    "given", [{}, {"start": None, "config": None}], ids=["as begun", "by its folder alone"]
)
def test_a_killed_run_goes_on_to_the_same_bits(whole, scans, tmp_path, given):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(run, "CHECKPOINT_SECONDS", 0)
        toy.during_round(patch, 4, kill)
        raw_toy.train(scans, tmp_path / "run")
    resumed = raw_toy.train(shutil.copytree(scans, tmp_path / "moved"), tmp_path / "run", **given)
    np.testing.assert_equal(toy.variables(resumed.folder), toy.variables(whole.folder))
    assert toy.log(resumed.folder) == toy.log(whole.folder) and resumed.gain == whole.gain


def test_another_start_or_other_scans_are_another_run(whole, scans, tmp_path):
    start = loa_tf.load_model("general")
    start.omega.assign(start.omega + 1)
    with pytest.raises(loa_tf.InputError, match="it started from another model"):
        raw_toy.train(scans, whole.folder, start=start)
    np.savez(raw_toy.write_scans(tmp_path) / "a.npz", kspace=2 * raw_toy.kspace("a"), axes="schw")
    with pytest.raises(loa_tf.InputError, match="its slices or its split"):
        raw_toy.train(tmp_path, whole.folder)
    with pytest.raises(loa_tf.InputError, match="holds the model to start from"):
        raw_toy.train(scans, whole.folder, start=whole.folder, overwrite=True)


def test_the_start_is_kept_unless_validation_finds_better(scans, tmp_path, monkeypatch):
    scores = iter([30.0, 29.0, 30.0])
    monkeypatch.setattr(stairs, "validation_psnr", lambda *_: next(scores))
    with pytest.warns(UserWarning, match="nothing better"):
        result = raw_toy.train(scans, tmp_path)
    assert result.gain == 0 and toy.weights(result.model) == toy.weights(loa_tf.load_model("general"))


def test_the_best_stair_is_kept_and_not_the_last(scans, tmp_path, monkeypatch):
    scores, seen = iter([30.0, 32.0, 31.0]), []
    monkeypatch.setattr(stairs, "validation_psnr", lambda net, _: seen.append(theta(net)) or next(scores))
    result = raw_toy.train(scans, tmp_path)
    assert result.gain == 2 and len(set(seen)) == 3 and theta(loa_tf.load_model(tmp_path)) == seen[1]


def test_self_supervision_needs_no_sample_that_was_not_measured(scans, tmp_path):
    """The files get the very masks that the first run draws."""
    full = raw_toy.train(scans, tmp_path / "full", self_supervised=True)
    gaps = raw_toy.write_scans(tmp_path / "scans", raw_toy.MASK)
    np.savez(
        gaps / "b.npz", kspace=raw_toy.kspace("b") * loa_tf.draw_mask(raw_toy.MASK, (28, 36), 1), axes="schw"
    )
    measured = raw_toy.train(gaps, tmp_path / "measured", self_supervised=True)
    np.testing.assert_equal(toy.variables(measured.folder), toy.variables(full.folder))
    [record] = measured.report.records()
    assert record["mask"] == "as measured" and record["held_out_psnr"] > record["zero_filled_held_out_psnr"]


@pytest.mark.parametrize("kind", ["raw", "images"])
def test_the_papers_network_starts_with_the_weights_and_the_score_of_the_start(kind, scans, tmp_path):
    start = loa_tf.load_model(Path(__file__).parents[1] / "old_files" / "model-1.keras")
    config = {"training": {"stairs": [2], "rounds": [1], "descent_weight": 0}, "raw": {"rows": 12}}
    data = scans if kind == "raw" else None
    result = raw_toy.train(data, tmp_path, start=start, config=config, masks=raw_toy.MASK)
    moved = toy.variables(tmp_path)["theta.0"] - start.theta[0].numpy()
    assert 0 < np.abs(moved).max() < 0.05 * np.abs(start.theta[0].numpy()).max()
    run_tasks = [task.name for task in start.tasks] if kind == "raw" else [raw_toy.MASK]
    assert result.gain > 0 and [task.name for task in result.model.tasks] == run_tasks
    if kind == "raw":
        image = loa_tf.reconstruct(raw_toy.kspace("c", raw_toy.MASK), model=start).image
        scores = loa_tf.score(image, np.linalg.norm(ifft2c(raw_toy.kspace("c")), axis=1))
    else:
        scores = loa_tf.evaluate(start, raw_toy.MASK, part="validation").evaluations[0].scores
    assert result.model.card["start"]["psnr"] == pytest.approx(scores.psnr.mean(), abs=0.01)


def test_settings_of_another_size_are_refused(scans, tmp_path):
    with pytest.raises(loa_tf.InputError, match="another network than the one to start from"):
        raw_toy.train(scans, tmp_path, config={"ridges": {"groups": 4}})


def test_two_devices_train_as_one_does(whole, scans, tmp_path):
    worker = [sys.executable, "-m", "tests.raw_toy", scans, tmp_path]
    subprocess.run(worker, cwd=Path(__file__).parents[2], check=True)
    shared, alone = ([float(row["loss"]) for row in toy.log(each)] for each in (tmp_path, whole.folder))
    np.testing.assert_allclose(shared, alone, atol=0.01)
    for name, value in toy.variables(whole.folder).items():  # Adam's moments are among them
        np.testing.assert_allclose(
            toy.variables(tmp_path)[name], value, atol=0.01 * abs(value).max(), err_msg=name
        )
