"""Whole runs at toy size: what they leave, how stairs end, and the faults that they survive."""

import errno
import gc
import json
import os
import shutil
import signal
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf.models.files import FORMAT_VERSION as MODEL_FORMAT
from loa_tf.network.model import LOANet
from loa_tf.network.storage import load_model
from loa_tf.settings.config_file import from_dict, read_config
from loa_tf.training import run
from loa_tf.training.algorithms import stairs
from loa_tf.training.algorithms.bilevel import BilevelTrainer
from loa_tf.training.plan import make_plan
from loa_tf.training.runs import reuse
from loa_tf.training.runs.checkpoints import Checkpoint, Record
from loa_tf.training.runs.folder import FORMAT_VERSION
from tests import toy
from tests.scans import head
from tests.training.test_tracing import used_operations

OLD_FILES = Path(__file__).parents[1] / "old_files"  # the toy run, finished and stopped after round 4


class Killed(BaseException):
    pass


def kill():
    raise Killed


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """An unbroken run: its folder, its model, and how often the penalty was traced."""
    folder, traces, step = tmp_path_factory.mktemp("whole"), [], BilevelTrainer.penalty_gradient
    reuse._idle.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BilevelTrainer, "penalty_gradient", lambda *args: traces.append(1) or step(*args))
        return folder, toy.train(folder, tensorboard=True), len(traces)


@pytest.fixture(scope="module")
def half(whole, tmp_path_factory):
    """The folder of a run that was killed in round 5, with checkpoints of rounds 3 and 4."""
    folder = tmp_path_factory.mktemp("half")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(run, "CHECKPOINT_SECONDS", 0)
        toy.during_round(patch, 5, kill)
        toy.train(folder)
    return folder


@pytest.fixture
def stopped(half, tmp_path):
    return shutil.copytree(half, tmp_path / "run")


@pytest.fixture(autouse=True)
def no_plots_or_clocks(monkeypatch):
    monkeypatch.setattr(run, "CHECKPOINT_SECONDS", np.inf)
    monkeypatch.setattr(run, "draw_curves", lambda *_: None)


def assert_ends_like(whole, folder):
    model = toy.train(folder)
    assert toy.weights(model) == toy.weights(whole[1])
    np.testing.assert_equal(toy.variables(folder), toy.variables(whole[0]))
    assert toy.log(folder) == toy.log(whole[0])
    assert model.card["slice_gradients"] == whole[1].card["slice_gradients"]
    return model


def test_a_run_leaves_its_model_settings_log_and_curves(whole):
    folder, model, traces = whole
    assert traces == 1
    assert toy.weights(load_model(folder)) == toy.weights(model)
    assert read_config(folder / "config.json") == toy.CONFIG
    rows = toy.log(folder)
    assert [(row["round"], row["phases"]) for row in rows] == list(zip("123456", "111222", strict=True))
    assert [float(row["delta"]) for row in rows] == pytest.approx([1e-3, 0.95e-3, 0.9025e-3] * 2)
    assert [float(rows[-1][f"weight {task.name}"]) for task in model.tasks] == pytest.approx(
        model.task_weights
    )
    assert np.ptp(Image.open(folder / "curves.png")) > 0


def test_the_card_counts_the_work_and_names_no_path(whole):
    folder, model, _ = whole
    card = load_model(folder).card
    assert card == model.card
    assert [(stair["phases"], stair["rounds"]) for stair in card["stairs"]] == [(1, 3), (2, 3)]
    assert card["first_order_gradients"] == card["penalty_gradients"] == 6 * 2 * 3  # rounds, steps, slices
    assert card["slice_gradients"] == 72
    assert card["demo"] and card["patients"] == {part: list(p) for part, p in toy.cohort().split.items()}
    assert "/" not in json.dumps(card)


def test_tensorboard_has_numbers_for_each_round_and_images_for_each_stair(whole):
    events = EventAccumulator(str(whole[0] / "tensorboard"), {"tensors": 0}).Reload()
    for tag, column in [
        ("loss",) * 2,
        ("penalty",) * 2,
        ("safeguard_rate",) * 2,
        ("task_weights/radial:20", "weight radial:20"),
    ]:
        logged = [float(tf.make_ndarray(event.tensor_proto)) for event in events.Tensors(tag)]
        assert logged == pytest.approx([float(row[column]) for row in toy.log(whole[0])])
    assert [event.step for event in events.Tensors("samples")] == [3, 6]


def test_the_seed_fixes_the_result(whole, tmp_path, capsys):
    assert toy.weights(toy.train(tmp_path / "other", toy.config(seed=1), progress=True)) != toy.weights(
        whole[1]
    )
    printed = capsys.readouterr()
    assert "left" in printed.err and "2 phases: validation PSNR" in printed.err and not printed.out
    assert_ends_like(whole, tmp_path / "same")


def test_the_step_holds_no_sum_whose_order_can_vary(whole):
    sums = [op for op in used_operations(idle_graph()) if op.type in ("AddV2", "AddN")]
    assert {len(op.inputs) for op in sums} == {2}


def idle_graph():
    [(trainer, _)] = reuse._idle.values()
    return getattr(trainer, "penalty_gradient", trainer.loss_gradient).function.graph


def test_a_finished_run_returns_at_once(whole, monkeypatch):
    before = toy.files(whole[0])
    monkeypatch.setattr(run, "borrow_trainer", None)
    model = toy.train(whole[0], toy.config(adaptation={"epochs": 3}))
    assert toy.weights(model) == toy.weights(whole[1])
    assert toy.files(whole[0]) == before


def test_a_stair_without_gain_ends_the_run_with_the_model_before_it(half, tmp_path, monkeypatch):
    scores = iter([30.0, 30.0])
    monkeypatch.setattr(stairs, "validation_psnr", lambda *_: next(scores))
    model = toy.train(tmp_path)
    assert model.phases == 1 and len(model.card["stairs"]) == 2
    with np.load(toy.checkpoints(half)[0]) as after_the_first_stair:
        np.testing.assert_array_equal(model.theta[0].numpy(), after_the_first_stair["theta.0"])
        np.testing.assert_array_equal(model.omega.numpy(), after_the_first_stair["omega"])


@pytest.mark.parametrize(("stop", "climbed"), [(True, 2), (False, 3)])
def test_later_stairs_are_climbed_only_after_a_gain_or_on_request(monkeypatch, stop, climbed):
    schedule = {"stairs": [1, 2, 2], "rounds": [1, 1, 1], "stop_without_gain": stop}
    plan, scores = make_plan(toy.config(training=schedule), toy.cohort()), iter([30.0, 29.0, 31.0])
    monkeypatch.setattr(stairs, "validation_psnr", lambda *_: next(scores))
    state = Checkpoint({}, {}, Record())
    callback = stairs.Stairs(plan, state)
    callback.set_model(BilevelTrainer.of(LOANet(plan.tasks, config=plan.config.network), plan.training))
    callback.on_train_begin()
    while not state.record.finished:
        state.record.rounds += 1
        callback.on_train_batch_end(0, {})
    assert len(state.record.stairs) == climbed and state.kept["stair"] == climbed - 1


def test_a_killed_run_goes_on_to_the_same_bits_and_sums_its_times(whole, stopped):
    assert [path.stem[-1] for path in toy.checkpoints(stopped)] == ["3", "4"]
    path = toy.checkpoints(stopped)[-1]
    arrays = dict(np.load(path))
    record = json.loads(arrays["record"].item()) | {"seconds": 1e4, "cpu_seconds": 2e4}
    np.savez(path, **arrays | {"record": np.bytes_(json.dumps(record))})
    with (stopped / "log.csv").open("a") as log:
        log.write("5,2,0.3")
    (stopped / "checkpoints" / ".partial-x").mkdir()
    card = assert_ends_like(whole, stopped).card
    assert 1e4 < card["seconds"] < 2e4 < card["cpu_seconds"]
    assert not list(stopped.rglob(".partial-*"))


@pytest.mark.parametrize("damage", ["one bit", "truncated", "both empty"])
def test_a_damaged_checkpoint_falls_back_and_says_so(whole, stopped, damage):
    older, newest = toy.checkpoints(stopped)
    content = bytearray(newest.read_bytes())
    content[content.index(toy.variables(stopped)["theta.0"].tobytes())] ^= 1
    newest.write_bytes(
        {"one bit": content, "truncated": newest.read_bytes()[:-30], "both empty": b""}[damage]
    )
    if damage == "both empty":
        older.write_bytes(b"")
    with pytest.warns(UserWarning, match="is damaged") as warned:
        assert_ends_like(whole, stopped)
    assert ("from the start" if damage == "both empty" else "before it") in str(warned.list[-1].message)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_takes_effect_once_the_round_is_saved(whole, tmp_path, monkeypatch, number):
    usual = signal.signal(number, lambda *_: kill())
    try:
        with monkeypatch.context() as patch, pytest.raises(Killed):
            toy.during_round(patch, 2, lambda: signal.raise_signal(number))
            toy.train(tmp_path)
    finally:
        signal.signal(number, usual)
    assert [path.stem[-1] for path in toy.checkpoints(tmp_path)] == ["2"]
    assert_ends_like(whole, tmp_path)


@pytest.mark.parametrize("good_writes", [0, 1, 3], ids=["log", "checkpoint", "model"])
def test_a_full_disk_loses_nothing(whole, stopped, monkeypatch, good_writes):
    room = iter(range(good_writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full.*goes on"):
        patch.setattr(run, "CHECKPOINT_SECONDS", 0)
        patch.setattr(os, "fsync", fsync)
        toy.train(stopped)
    assert len(toy.checkpoints(stopped)) == 2 and not (stopped / "model.keras").exists()
    assert_ends_like(whole, stopped)


def test_another_config_mask_or_data_set_is_refused(stopped):
    before = toy.files(stopped)
    with pytest.raises(InputError, match=r"training.k was 1 and is now 2.*`overwrite=True`"):
        toy.train(stopped, toy.config(training={"k": 2}))
    with pytest.raises(InputError, match="its masks"):
        toy.train(stopped, toy.config(masks=toy.CONFIG.masks[::-1]))
    cohort = toy.cohort()
    flipped = replace(cohort, read=lambda patient: (scan[:, ::-1] for scan in cohort.read(patient)))
    with pytest.raises(InputError, match="its slices"):
        run.train(toy.CONFIG, flipped, stopped)
    assert toy.files(stopped) == before


def test_force_starts_afresh_and_spares_other_files(whole, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "log.csv").write_text("mine")
    with pytest.raises(InputError, match="log.csv that belongs to no run"):
        toy.train(tmp_path)
    toy.train(tmp_path, toy.config(seed=1), overwrite=True)
    assert toy.weights(toy.train(tmp_path, overwrite=True)) == toy.weights(whole[1])
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'{{"format_version": {FORMAT_VERSION + 1}}}', f"run format {FORMAT_VERSION + 1}.*upgrade"),
        ("{", "damaged"),
        ("[]", "damaged"),
    ],
)
def test_a_newer_or_damaged_run_folder_is_refused(stopped, text, message):
    (stopped / "run.json").write_text(text)
    with pytest.raises(InputError, match=message):
        toy.train(stopped)


def test_a_second_command_on_the_folder_is_refused(whole, stopped, monkeypatch):
    refusals = []
    second = lambda: refusals.append(pytest.raises(InputError, toy.train, stopped, overwrite=True))  # noqa: E731
    toy.during_round(monkeypatch, 5, second)
    assert_ends_like(whole, stopped)
    assert "in use by another command" in str(refusals[0].value)


def test_a_run_that_diverges_says_why_and_keeps_its_last_good_model(half, tmp_path, monkeypatch):
    toy.spoil_round(monkeypatch, 6)
    monkeypatch.setattr(stairs, "validation_psnr", lambda *_: 30.0)
    with pytest.raises(InputError, match=r"the loss was not finite in round 6.*last-good.keras"):
        toy.train(tmp_path)
    good = load_model(tmp_path / "last-good.keras")
    np.testing.assert_array_equal(good.theta[0].numpy(), toy.variables(half)["theta.0"])
    assert "round 6" in good.card["diverged"]
    assert len(toy.log(tmp_path)) == 5 and not (tmp_path / "model.keras").exists()


@pytest.mark.parametrize("version", range(1, MODEL_FORMAT + 1))
def test_a_model_of_each_format_scores_as_it_did(version):
    model = load_model(OLD_FILES / f"model-{version}.keras")
    if "prior" in model.card:  # a general model, whose card has the R that it gave
        value, _ = model.snapshot().prior(head(slices=1) * np.complex64(1 + 2j), 0.1)
        assert value == pytest.approx(model.card["prior"], rel=1e-5)
        return
    plan = make_plan(config := from_dict(model.card["config"]), toy.cohort(config.data))
    assert stairs.validation_psnr(model, plan) == pytest.approx(model.card["stairs"][-1]["psnr"], abs=1e-3)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_folder_of_each_format_goes_on(version, tmp_path):
    folder = shutil.copytree(OLD_FILES / f"run-{version}", tmp_path / "run")
    config = read_config(folder / "config.json")
    rows, variables, cohort = toy.log(folder), toy.variables(folder), replace(toy.cohort(config.data))
    vars(cohort)["fingerprint"] = json.loads((folder / "run.json").read_text())["data"]  # CPUs round apart
    model = run.train(config, cohort, folder, progress=False)
    assert toy.log(folder)[:4] == rows and model.card["rounds"] == 6
    with np.load(toy.checkpoints(folder)[0]) as older:
        assert older["round"] == variables["round"] == 4
    assert 0 < abs(model.theta[0].numpy() - variables["theta.0"]).max() < 0.03  # two more steps


def test_the_baseline_trains_on_coils_with_no_task_weight_and_frees_the_trainer_before_it(whole, tmp_path):
    graph = weakref.ref(idle_graph())
    settings = toy.config(
        method="conventional",
        masks="radial:30",
        acquisition={"coils": [1, 2], "noise": [0, 0.01], "phase": True},
        training={"task_weights": "none", "stop_without_gain": False},
    )
    model = toy.train(tmp_path, settings)
    names = [task.name for task in model.tasks]
    assert names == ["radial:30", "radial:30x2", "radial:30@0.01", "radial:30@0.01x2"]
    assert list(model.task_weights) == [0.5] * 4 and model.phases == 2
    assert (model.card["first_order_gradients"], model.card["penalty_gradients"]) == (36, 0)
    gc.collect()
    assert graph() is None
