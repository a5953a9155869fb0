"""Tasks that are data sets: each contrast, or each anatomy, under its own mask."""

import numpy as np
import pytest

import loa_tf
from loa_tf.datasets.cohort import load_cohort
from loa_tf.datasets.phantoms import phantom
from loa_tf.training.plan import make_plan
from tests import toy
from tests.scans import run as command

SMALL = {
    "data": {"crop": [32, 32], "slices": 1, "patients": [2, 1, 1]},
    "network": {"phases": 1, "depth": 1},
    "training": {"stairs": [1], "rounds": [4]},
    "adaptation": {"epochs": 2, "batch": 1},
}


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """Heads in two contrasts, and other patients' knees, whose names have a contrast too."""
    folder = tmp_path_factory.mktemp("scans")
    (folder / "knees").mkdir()
    for n in range(4):
        for contrast in ("t1", "t2"):
            np.save(folder / f"head{n}_{contrast}.npy", phantom((32, 32), 1, contrast, n))
        np.save(
            folder / "knees" / f"k{n}_pd.npy", np.pad(np.ones((1, 8, 8 + 2 * n)), ((0,), (12,), (12 - n,)))
        )
    return folder


def test_each_task_draws_only_its_own_images_and_each_data_set_is_split(scans):
    data = SMALL["data"] | {"contrast": "t1,t2,knees"}
    config = toy.config(masks=["t1:radial:40", "t2:radial:40", "knees:cartesian:50"], data=data)
    cohort = load_cohort(scans, config.data, apart=True)
    assert [sorted(name[0] for name in names) for names in cohort.split.values()] == [
        [*"hhkk"],
        [*"hk"],
        [*"hk"],
    ]
    [heads] = cohort.test.of("t2").patients
    np.testing.assert_allclose(
        cohort.test.of("t2").take([0]), (x := np.load(scans / f"{heads}_t2.npy")) / x.max(), atol=1e-6
    )
    plan = make_plan(config, cohort)
    for part, stream in plan.streams.items():
        for batch in map(stream, range(3)):
            for task, truth in zip(batch["task"], batch["truth"], strict=True):
                own = getattr(cohort, part).of(plan.tasks[task].contrast)
                assert any(np.array_equal(truth, each.image) for each in own)


@pytest.mark.filterwarnings("ignore:with this split")
def test_a_run_scores_each_task_on_its_own_images_and_goes_on_by_its_folder(scans, tmp_path):
    tasks = ["T1w:radial:40", "knees:cartesian:50"]
    run = loa_tf.train(scans, tasks=tasks, config=SMALL, output=tmp_path, progress=False)
    assert [task.name for task in run.model.tasks] == ["t1:radial:40", "knees:cartesian:50"]
    assert [record["weight"] for record in run.report.records()] == pytest.approx(run.model.task_weights)
    assert loa_tf.evaluate(tmp_path, data=scans).records() == run.report.records()
    alone = loa_tf.evaluate(tmp_path, "cartesian:50", scans, contrast="knees").records()
    assert alone[0]["psnr"] == run.report.records()[1]["psnr"]
    printed = command("train", "--data", scans, "-o", tmp_path)
    assert "knees:cartesian:50" in printed and "Method: multitask, which learns from 6 patients" in printed
    assert "no spine scan" in command("train", "--data", scans, "--task", "spine:radial:20", code=2)


@pytest.mark.parametrize("name", ["t1", "t1-adaptable"])
def test_adapting_to_a_contrast_leaves_the_others_as_they_were(name):
    small = {key: SMALL[key] for key in ("data", "adaptation")}
    model = loa_tf.load_model(name)
    flair = loa_tf.adapt(model, "radial:20", contrast="flair", config=small, progress=False)
    both = loa_tf.adapt(flair, "t2:radial:20", config=small, progress=False)
    assert [task.name for task in both.tasks[len(model.tasks) :]] == ["flair:radial:20", "t2:radial:20"]
    for before, task in ((model, "radial:20"), (flair, "flair:radial:20")):
        then, now = (loa_tf.evaluate(each, task, config=small).records() for each in (before, both))
        assert now == then
    assert now[0]["weight"] == pytest.approx(both.task_weights[-2]) != both.task_weights[-1]
