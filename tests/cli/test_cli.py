import csv
import errno
import json
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import loa_tf
from loa_tf.cli import main
from loa_tf.cli.errors import Group
from loa_tf.datasets.phantoms import phantom
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.settings.config_file import read_config
from tests.scans import run

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def call(command, code=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(scope="module", autouse=True)
def workspace(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("workspace"))
        yield


@pytest.fixture(scope="module")
def examples(workspace):
    """The variables left by the examples of docs/api.md, whose run folder the commands below use."""
    variables = {}
    exec("\n".join(blocks("api.md", "python")), variables)
    return variables


def test_the_api_examples_beat_zero_filling(examples):
    for record in [*examples["run"].report.records(), *examples["report"].records()]:
        assert record["psnr"] > record["zero_filled_psnr"]
    truth, zero_filled = examples["truth"], ifft2c(examples["kspace"])
    assert loa_tf.score(examples["result"].image, truth).psnr > loa_tf.score(zero_filled, truth).psnr


def test_public_names_resolve_and_no_module_shadows_one():
    assert all(getattr(loa_tf, name).__name__.removeprefix("loa_tf.") == name for name in loa_tf.__all__)
    modules = {module.name for module in pkgutil.iter_modules(loa_tf.__path__)}
    assert modules & set(loa_tf.__all__) == {"layers", "losses", "metrics", "operators"}


def test_the_documented_settings_are_valid():
    Path("documented.toml").write_text(blocks("commands.md", "toml")[0])
    assert read_config("documented.toml").training.stairs == (1, 3, 5)


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from loa_tf.cli import main\n"
        "for name in main.commands: main([name, '--help'], standalone_mode=False)\n"
        "sys.exit(str({'tensorflow', 'keras', 'scipy', 'matplotlib', 'sigpy'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=DOCS.parent)
    assert (result.stdout.count("Usage:"), result.stderr.strip()) == (len(main.commands), "set()")


def test_train_and_evaluate_give_the_same_marked_scores(examples):
    expected = examples["run"].report.records()
    printed = call(
        "train --config runs/toy/config.json --mask Radial:0.2 --mask radial:40% -o runs/toy"
    ).stdout
    assert "DEMO" in printed and "zero-filled" in printed and f"{expected[1]['psnr']:.2f}" in printed
    assert Image.open("runs/toy/comparison.png").width > 1000
    with open("runs/toy/scores.csv") as file:
        assert [float(row["psnr"]) for row in csv.DictReader(file)] == [row["psnr"] for row in expected]

    result = call("evaluate --model runs/toy --mask radial:20 radial:40 radial:30 --json")
    records = json.loads(result.stdout)
    assert records[:2] == expected and records[2]["demo"]
    assert "radial:30: task weight" in result.stderr and "radial:20:" not in result.stderr


def test_evaluate_scores_a_folder_against_its_truth(examples):
    Path("scans").mkdir()
    truth = phantom((32, 32), 2, "t1", 5)
    np.save("scans/one.npy", truth)
    report = loa_tf.evaluate(examples["model"], "radial:30", "scans", config={"data": {"crop": [32, 32]}})
    truth /= truth.max(axis=(1, 2), keepdims=True)
    (evaluation,) = report.evaluations
    zero_filled = ifft2c(loa_tf.draw_mask("radial:30", (32, 32)) * fft2c(truth))
    for scores, images in ((evaluation.scores, evaluation.images), (evaluation.zero_filled, zero_filled)):
        assert scores.psnr == pytest.approx(-10 * np.log10(np.mean((abs(images) - truth) ** 2, axis=(1, 2))))
    assert not report.is_demo and "DEMO" not in str(report)


def test_scoring_on_training_patients_is_flagged(examples):
    with pytest.warns(UserWarning, match="trained on 6 of these patients"):
        loa_tf.evaluate(examples["model"], "radial:30", part="all")


@pytest.mark.parametrize(
    ("source", "task"), [("--mask radial:0.3", "radial:30"), ("--kspace k.npy", "k.npy")]
)
def test_adapt_adds_one_task(examples, source, task):
    np.save("k.npy", examples["kspace"])
    printed = call(f"adapt --model runs/toy {source} -o new.keras --force").stdout
    tasks = json.loads(call("info new.keras --json").stdout)["tasks"]
    assert [entry["name"] for entry in tasks] == ["radial:20", "radial:40", task]
    assert [entry["weight"] for entry in tasks[:2]] == examples["run"].model.task_weights.tolist()
    assert f"{tasks[2]['weight']:.4f}" in printed


def test_info_names_the_backend_and_the_origin(examples):
    assert "keras (asked for)" in call("info --backend keras").stdout
    assert re.search(r"phases +2\n.*weights +648\n.*DEMO.*radial:40", call("info runs/toy").stdout, re.DOTALL)


def test_reconstruct_says_that_a_model_saw_only_demo_data(examples):
    assert "trained on demo data" in call("reconstruct scan.npy --model runs/toy -o demo.npy").stderr


def test_the_keras_backend_gives_the_same_image(examples):
    for backend in ("auto", "keras"):
        call(f"reconstruct scan.npy --phases 5 --backend {backend} -o {backend}.npy")
    np.testing.assert_allclose(np.load("keras.npy"), np.load("auto.npy"), atol=0.1)  # of 700


@pytest.mark.parametrize("typed", ["33x40", "33 X 40", "33×40", "(33, 40)", "[33 40]", "33*40"])
def test_a_shape_as_people_type_it(typed):
    run("mask", "radial:25", "--shape", typed, "-o", "typed.npy", "--force")
    assert np.load("typed.npy").shape == (33, 40)


def test_mask_is_saved_and_never_replaced_unasked():
    assert "33x40" in call("mask radial:25 --shape 33x40 -o m.npy").stdout
    assert "--force" in call("mask radial:50 --shape 33x40 -o m.npy", 2).stderr
    np.testing.assert_array_equal(np.load("m.npy"), loa_tf.draw_mask("radial:25", (33, 40)))
    call("mask radial:50 --shape 33x40 -o m.npy --force")
    assert np.load("m.npy").mean() == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("mask radial:20 --shape 160 -o x.npy", "160x180"),
        ("mask spiral:20 -o x.npy", "not a mask"),
        ("mask radial:20 -o x.txt", "must end in"),
        ("train --data absent -o x", "absent does not exist"),
        ("train --config absent.toml -o x", "absent.toml"),
        ("train --contrast dwi -o x", "no contrast 'dwi'"),
        ("train --split s.csv -o x", "pass --data"),
        ("evaluate --model absent.keras", "absent.keras"),
        ("adapt --model t1 -o x.keras", "--mask MASK, or --kspace FILE"),
        ("adapt --model t1 --mask radial:20 -o x.h5", ".keras"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(command, cause):
    result = call(command, 2)
    assert cause in result.stderr and not result.stdout
    assert not list(Path().glob("x*"))


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device", "run/log.csv"), 1, "run/log.csv: No space left"),
        (PermissionError(errno.EACCES, "Permission denied", "run"), 2, "run: Permission denied"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_are_one_line(error, code, message):
    def fail():
        raise error

    result = CliRunner().invoke(Group(commands=[click.Command("fail", callback=fail)]), ["fail"])
    assert result.exit_code == code and message in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("method", "people", "warning"),
    [
        ("meta", 10, "meta learns from only 3 patients.*--method multitask would use 9"),
        ("multitask", 4, "multitask learns from only 3 patients.*add scans"),
        ("multitask", 10, None),
        ("meta", 17, None),
    ],
)
def test_train_warns_of_a_split_too_small_for_its_method(tmp_path, method, people, warning):
    for number in range(people):
        np.save(tmp_path / f"p{number}.npy", phantom((32, 32), 1, "t1", number))
    (tmp_path / "taken.txt").touch()  # as the run's folder, it ends the command before training
    result = call(f"train --data {tmp_path} --method {method} -o {tmp_path}/taken.txt", 2)
    warnings = re.findall("Warning: (.*)", result.stderr)
    assert [bool(re.search(warning, text)) for text in warnings] == [True] * (warning is not None)
