"""The `reproduce` command, from its plan to its files, on a toy study."""

import csv
import json
import re
import shutil
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
from click.testing import CliRunner

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf.network.storage import load_model
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.evaluation import evaluate
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.profiles import profile
from reproduce import api, publish, ship
from reproduce import experiments as ex
from reproduce.cli import main
from reproduce.experiments import study as studies
from reproduce.experiments import total_variation
from reproduce.experiments.study import Study
from reproduce.experiments.trainings import PROFILES
from reproduce.judging.results import Results
from reproduce.judging.verdicts import verdicts
from reproduce.output.folder import OUTPUTS
from reproduce.running.jobs import models as jobs

TOY = {
    "data": {"crop": [32, 36], "slices": 2, "patients": [2, 1, 3]},
    "network": {"phases": 2, "depth": 1, "tau_start": 0.05},
    "training": {"stairs": [2], "rounds": [2], "batch": 2, "optimizer": "adam", "descent_weight": 0}
    | {"penalty_interval": 2, "lambda_start": 0.1},
    "adaptation": {"slices": 2, "epochs": 1, "batch": 2},
}


def reproduce(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def read(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def toy_as_printed(method, cut):
    short = {
        "network": {"phases": 1, "depth": 1},
        "training": {"stairs": [1], "rounds": [1], "k": 1, "batch": 2},
    }
    return from_dict(short | {"adaptation": TOY["adaptation"]}, profile("printed", method))


@pytest.fixture(scope="module", autouse=True)
def brief():
    """One mask in table 2, and few phases and iterations, run eagerly: tracing would take longer."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(ex.TABLE2), "masks", ("radial:25",))
        for target in ("table2", "figure2"):
            patch.setitem(ex.TARGETS, target, ex.TABLE2.rows())
        patch.setattr(studies, "_printed", toy_as_printed)
        patch.setattr(ex, "TRACED_PHASES", 4)
        patch.setattr(total_variation, "MAX_ITERATIONS", 10)
        tf.config.run_functions_eagerly(True)
        yield
        tf.config.run_functions_eagerly(False)


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "toy.json"
    path.write_text(json.dumps(TOY))
    return path


@pytest.fixture(scope="module")
def study(toy):
    return Study.from_profile("demo", toy)


@pytest.fixture(scope="module")
def folder(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    shown = reproduce("table2", "--config", toy, "-o", folder).stdout
    assert "DEMO DATA" in shown and re.search("as printed +radial 25% +meta .* 30.08 ", shown)
    reproduce("convergence", "--config", toy, "-o", folder)
    return folder


@pytest.fixture
def copy(folder, tmp_path, monkeypatch):
    """The results in another place, where nothing may be trained."""
    monkeypatch.setattr(jobs.Train, "work", lambda *_: pytest.fail("a model was trained again"))
    return shutil.copytree(folder, tmp_path / "copy")


def test_a_table_starts_with_the_papers_columns_and_holds_the_models_scores(folder, study):
    lines, printed = read(folder / "table2.csv"), read(files("paper_tables") / "table2.csv")[2:4]
    assert list(lines[0])[:11] == list(printed[0])
    assert [line["training"] for line in lines] == ["as printed"] * 2 + ["tuned"] * 2 + [""] * 2
    ours, printed = lines[:4], printed * 2
    assert [list(line.values())[:4] for line in ours] == [list(line.values())[:4] for line in printed]
    assert [float(line["paper_psnr"]) for line in ours] == [float(line["psnr"]) for line in printed]

    _, as_printed, _, tuned, zero_filling, tv = lines
    for prefix, line in (("printed-", as_printed), ("", tuned)):
        (path,) = folder.glob(f"cache/{prefix}adapt-t1-radial25-*/model.keras")
        expected = evaluate(model := load_model(path), "radial:25", study.data("t1").load().test)
        assert model.card["config"]["training"]["loss"] == ("squared" if prefix else "decibel")
        for name, value in (expected.scores.summary() | {"task_weight": expected.weight}).items():
            assert float(line[name]) == pytest.approx(value, rel=1e-4)
    assert float(zero_filling["psnr"]) == pytest.approx(expected.zero_filled.psnr.mean(), rel=1e-4)
    assert float(tv["psnr"]) > float(zero_filling["psnr"])


def test_every_output_is_known_marked_as_demo_and_free_of_paths(folder):
    shown = reproduce("compare", folder, "--beside", folder).stdout.splitlines()
    assert shown.pop(shown.index("In short") - 2).endswith("report.html") and max(map(len, shown)) <= 120
    paths = [path for path in folder.rglob("*.*") if "cache" not in path.relative_to(folder).parts]
    names = {path.relative_to(folder).as_posix() for path in paths}
    assert (
        {"figures/figure2.png", "figures/printed-figure2.pdf", "plots/convergence.png", "side-by-side.md"}
        <= names
        <= set(OUTPUTS)
    )
    for path in (path for path in paths if path.suffix not in (".png", ".pdf")):
        text = path.read_text(encoding="utf-8")
        assert "demo" in text.lower() and folder.name not in text, path
    assert len(read(folder / "scores.csv")) == (6 + 4) * 6
    assert re.search("rose in 0 of [1-9]", read(folder / "verdicts.csv")[-1]["detail"])


def test_finished_work_is_shown_again_without_tensorflow(copy, toy, folder):
    script = (
        "import sys; from reproduce.cli import main\n"
        "main(['--help'], standalone_mode=False); assert not {'numpy', 'matplotlib'} & set(sys.modules)\n"
        "from reproduce import experiments; experiments.TRACED_PHASES = 4\n"
        "main(sys.argv[1:], standalone_mode=False); assert 'tensorflow' not in sys.modules"
    )
    (copy / "convergence.csv").unlink()
    subprocess.run([sys.executable, "-c", script, "convergence", "--config", toy, "-o", copy], check=True)
    for name in ("convergence.csv", "scores.csv", "traces.csv", "manifest.json"):
        assert (copy / name).read_bytes() == (folder / name).read_bytes()


def test_every_method_shows_the_slice_of_median_difficulty_also_from_a_cache_that_lacks_it(copy, toy, study):
    test = study.data("t1").load().test
    truth = test.take(range(len(test)))
    errors = abs(abs(ifft2c(draw_mask("radial:20", test.shape) * fft2c(truth))) - truth) ** 2
    kept = {path: dict(np.load(path)) for path in copy.glob("cache/score-*-radial25-*/typical-slice.npz")}
    (shown,) = {int(abs(truth - picture["truth"]).sum((1, 2)).argmin()) for picture in kept.values()}
    assert len(kept) == 4 and np.sum(errors.mean((1, 2)) > errors[shown].mean()) == len(test) // 2

    kept = {path: picture for path, picture in kept.items() if "total-variation" not in path.parent.name}
    for path in kept:
        path.unlink()
    reproduce("figure2", "--config", toy, "-o", copy)
    for path, picture in kept.items():
        np.testing.assert_allclose(np.load(path)["image"], picture["image"], atol=1e-5)


def test_a_dry_run_marks_what_is_cached_and_writes_nothing(copy, toy):
    (job,) = copy.glob("cache/score-t1-total-variation-radial25-*")
    shutil.rmtree(job)
    before = set(copy.rglob("*"))
    text = reproduce("table2", "--config", toy, "-o", copy, "--dry-run").stdout
    assert text.count("cached") == 11 and "1 of 12 jobs to do" in text
    assert set(copy.rglob("*")) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"seed": 1}, "seed was 0, not 1"), ({"data": TOY["data"] | {"slices": 1}}, "other data")],
)
def test_another_studys_results_are_not_overwritten(copy, tmp_path, change, cause):
    (tmp_path / "other.json").write_text(json.dumps(TOY | change))
    before = (copy / "manifest.json").read_bytes()
    message = reproduce("table2", "--config", tmp_path / "other.json", "-o", copy, code=2).stderr
    assert cause in message and "--force" in message
    assert (copy / "manifest.json").read_bytes() == before


def test_results_of_another_version_of_the_code_are_not_added_to(copy, toy, monkeypatch):
    monkeypatch.setattr("reproduce.output.folder.code_version", lambda: "0.0.0+0")
    assert "another version of the code" in reproduce("table2", "--config", toy, "-o", copy, code=2).stderr


def test_help_lists_every_command_once_with_the_papers_first():
    listed = re.findall(r"^  ([a-z][\w-]+)  ", reproduce("--help").stdout, re.MULTILINE)
    assert listed[0] == "table1" and sorted(listed) == sorted([*main.commands, *PROFILES])


def test_pretrained_scores_the_shipped_model_and_force_keeps_the_cache(copy, toy, tmp_path, monkeypatch):
    arguments = ("table1", "--pretrained", "--config", toy, "-o", copy)
    monkeypatch.setattr(jobs, "SHIPPED", tmp_path)
    assert "t1.keras is missing" in reproduce(*arguments, code=2).stderr
    (model,) = copy.glob("cache/train-t1-meta-*/run/model.keras")
    shutil.copy(model, tmp_path / "t1.keras")
    trained = [line["psnr"] for line in read(copy / "table1.csv")]
    (copy / "notes.txt").write_text("mine")
    reproduce(*arguments, code=2)
    assert "Training: shipped" in reproduce(*arguments, "--force").stdout
    assert "leave out --pretrained and -o" in " ".join(reproduce("compare", copy).stdout.split())
    lines = read(copy / "table1.csv")
    assert [line["method"] for line in lines] == [ex.META] * 4 + [*ex.BASELINES] * 4
    assert [line["psnr"] for line in lines[:4]] == trained
    assert model.exists() and (copy / "notes.txt").exists() and not (copy / "table2.csv").exists()


def test_the_model_to_ship_has_the_trained_and_the_adapted_weights(folder):
    model = ship.gather(folder, "t1")
    (adapted,) = map(load_model, folder.glob("cache/adapt-*/model.keras"))
    assert [task.name for task in model.tasks] == [*ex.TRAINING_MASKS, "radial:25"]
    assert model.task_weights == pytest.approx(adapted.task_weights) and model.card == adapted.card
    with pytest.raises(InputError, match="no finished train-t2-meta"):
        ship.gather(folder, "t2")


def test_each_contest_trains_its_models_and_tabulates_their_lead(folder, study, toy, tmp_path, monkeypatch):
    picked = {
        "diverse": (1,),
        "controls": (0, 2, 3),
        "penalty": (4,),
        "few-shot": (6, 7),
        "under-trained": (1,),
        "minimiser": (0, 3),
    }
    for name, part in picked.items():
        title, listed = ex.CONTESTS[name]
        few = [listed[n]._replace(masks=listed[n].masks[-1:]) for n in part]
        monkeypatch.setitem(ex.CONTESTS, name, (title, few))
        monkeypatch.setitem(ex.TARGETS, name, [row for contest in few for row in contest.rows()])
    monkeypatch.setattr("loa_tf.training.run.draw_curves", lambda *_: None)
    out = shutil.copytree(folder, tmp_path / "out")
    assert not api.run(study, list(picked), out, seeds=1).unfinished

    scores = read(out / "scores.csv")
    for name in picked:
        for line, contest in zip(read(out / f"{name}.csv"), ex.CONTESTS[name][1], strict=True):
            ours, theirs = (
                np.mean(
                    [
                        float(s["psnr"])
                        for s in scores
                        if tuple(s.values())[:3] == (*contest.contrasts, *contest.masks, method)
                    ]
                )
                for method in contest[:2]
            )
            assert float(line["effect"]) == pytest.approx(ours - theirs, abs=1e-5)
            assert abs(ours - theirs) > 1e-5, contest
            assert line["verdict"] == "cannot tell"  # one seed
    models = json.loads((out / "manifest.json").read_text())["models"]
    none, usual, large = (
        models[f"train-t1-{name}-seed0"] for name in ("lambda-times:0", "meta", "lambda-times:10000")
    )
    assert none["train_gradient_early"] == large["train_gradient_early"] > 0 == none["penalty_share_early"]
    assert large["penalty_share_early"] == pytest.approx(1e4 * usual["penalty_share_early"], rel=1e-3)
    assert [task.name for task in ship.gather(out, "t1").tasks[4:]] == ["radial:25"]
    assert "0 of 7 jobs to do" in reproduce("few-shot", "--seeds", 1, "--config", toy, "-o", out).stderr


def test_two_folders_stand_side_by_side_only_if_they_share_their_data(copy, folder, tmp_path):
    other = shutil.copytree(folder, tmp_path / "other")
    manifest = json.loads((other / "manifest.json").read_text())
    (other / "manifest.json").write_text(json.dumps(manifest | {"fingerprints": {"t1": "another"}}))
    assert "different data" in reproduce("compare", copy, "--beside", other, code=2).stderr


def test_a_published_copy_holds_no_scan_and_is_judged_as_its_source(copy, tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "LARGE", 2000)
    public = tmp_path / "public"
    publish.copy_public(copy, public)
    names = {path.name for path in public.rglob("*")}
    assert {"scores.csv.gz", "manifest.json.gz", "table2.csv", "table2.md", "psnr.png"} <= names
    assert not names & {"scores.csv", "figure2.png", "report.html", "cache"}
    assert verdicts(Results.read(public)).lines == verdicts(Results.read(copy)).lines
    with pytest.raises(InputError, match="not empty"):
        publish.copy_public(copy, public)
    (public / "scores.csv.gz").write_bytes((public / "scores.csv.gz").read_bytes()[:200])
    assert "scores.csv.gz cannot be read" in reproduce("compare", public, code=2).stderr


def test_a_folder_of_other_files_is_left_alone(toy, tmp_path):
    (tmp_path / "table1.csv").write_text("mine")
    assert "table1.csv" in reproduce("table1", "--config", toy, "-o", tmp_path, code=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("manifest.json", '{"format": 2}', "newer"),
        ("manifest.json", '{"format": 1}', "damaged"),
        ("manifest.json", "[", "damaged"),
        ("scores.csv", "a,b\n1,2\n", "scores.csv"),
        ("scores.csv", "", "no finished table"),
    ],
)
def test_compare_refuses_what_it_cannot_read(copy, name, text, cause):
    (copy / name).write_text(text)
    assert cause in reproduce("compare", copy, code=2).stderr
