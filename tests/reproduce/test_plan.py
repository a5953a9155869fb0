"""Which jobs the targets need, in which order, and what their cache keys depend on."""

import json
from collections import Counter
from dataclasses import asdict, replace
from importlib.resources import files
from itertools import product

import numpy as np
import pytest

from loa_tf.settings.config import DataConfig
from loa_tf.settings.profiles import PENALTY_COST, profile
from reproduce import experiments as ex
from reproduce.experiments.data import Folders
from reproduce.experiments.study import Study
from reproduce.experiments.variants import budget, variant
from reproduce.judging.results import PUBLISHED, Results
from reproduce.running.jobs import job as job_module
from reproduce.running.jobs import models as jobs
from reproduce.running.plan import make_plan
from reproduce.running.shards import Shard

TARGETS = [name for name in ex.TARGETS if name != "released"]  # which needs its own profile


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "small.toml"
    path.write_text("[data]\ncrop = [32, 36]\nslices = 2\npatients = [1, 1, 1]\n")
    return Study.from_profile("demo", path)


def test_the_tables_need_2_meta_learned_models_10_adaptations_and_18_conventional_ones(study, tmp_path):
    queue = make_plan(study, [table.name for table in ex.TABLES], tmp_path).queue
    trained = [job.config for job in queue if isinstance(job, jobs.Train)]
    assert Counter(config.method for config in trained) == {"meta": 2, "conventional": 18}
    assert {len(config.masks) for config in trained[2:]} == {1}
    assert sum(isinstance(job, jobs.Adapt) for job in queue) == 10
    everything = make_plan(study, TARGETS, tmp_path, seeds=1).queue
    assert everything[: len(queue)] == queue
    assert [job.name for job in queue[:2]] == ["train-t1-meta-seed0", "train-t2-meta-seed0"]
    assert len({job.folder for job in everything}) == len(everything)


def test_each_ablation_and_repeat_changes_its_one_thing(study):
    row = ex.TRACED[0]
    full = study.config(row)
    assert study.config(row._replace(repeat=2)) == replace(full, seed=2)
    assert study.config(row._replace(method=ex.NO_ADAPTATION)) == full
    assert study.config(row._replace(method=ex.NO_PENALTY)).method == "multitask"
    assert study.config(row._replace(method=ex.SHARED_WEIGHT)).training.task_weights == "shared"
    assert full.network.safeguard and not study.config(row._replace(method=ex.NO_SAFEGUARD)).network.safeguard


def test_another_first_seed_is_not_called_a_changed_setting(study, tmp_path):
    (tmp_path / "seed.toml").write_text("seed = 1")
    assert Study.from_profile("cpu", tmp_path / "seed.toml").label == "tuned (profile cpu, from seed 1)"
    assert Study.from_profile("cpu").label == "tuned (profile cpu)"
    assert study.label == "tuned (profile demo, changed settings)"


def flat(settings):
    settings = json.loads(json.dumps(settings))
    sections = {name: value for name, value in settings.items() if isinstance(value, dict)}
    inner = {f"{name}.{key}": value for name, each in sections.items() for key, value in each.items()}
    return {name: value for name, value in settings.items() if name not in sections} | inner


def changed(one, other):
    one, other = flat(asdict(one)), flat(asdict(other))
    return {name: other[name] for name in one if one[name] != other[name]}


def test_each_control_changes_its_one_thing_and_budgets_are_equal():
    study = Study.from_profile("cpu")

    def config(method):
        return variant(study.configs, ex.Row("t1", "radial:20", method))

    meta, conventional = config(ex.META), config(ex.CONVENTIONAL)
    assert (budget(meta), budget(conventional), budget(config(ex.NO_PENALTY))) == (
        1700,
        680,
        1360,
    )  # as counted
    assert changed(meta, config("lambda-times:0")) == {"training.lambda_start": 0}
    assert changed(meta, config("lambda-times:100")) == {"training.lambda_start": pytest.approx(1e-3)}
    assert changed(conventional, config("conventional-shorter:4")) == {"training.rounds": [32, 22, 30]}
    assert changed(conventional, config(ex.EQUAL_CONVENTIONAL)) == {"training.rounds": [325, 225, 300]}
    assert list(changed(conventional, config(ex.EQUAL_TOTAL))) == ["training.rounds"]
    assert 4 * budget(config(ex.EQUAL_TOTAL)) == pytest.approx(1700, rel=0.01)
    assert list(changed(config(ex.NO_PENALTY), config(ex.EQUAL_MULTITASK))) == ["training.rounds"]
    assert budget(config(ex.EQUAL_MULTITASK)) == pytest.approx(1700, rel=0.01)


def test_the_demo_gives_both_methods_as_many_gradients():
    meta, conventional = (Study.from_profile("demo").configs[name] for name in (ex.META, ex.CONVENTIONAL))
    assert budget(meta) == 4 * budget(conventional) == 800


def test_each_cure_is_one_change_to_the_method_as_printed():
    configs = Study.from_profile("printed").configs
    for name, settings in ex.CURES.items():
        assert changed(configs["meta"], variant(configs, ex.Row("t1", "radial:20", name))) == flat(settings)


def test_by_default_a_table_has_the_method_as_printed_whatever_is_asked_of_ours(tmp_path):
    (tmp_path / "mine.toml").write_text("seed = 3\ndata.slices = 1\ntraining.rounds = [5, 5]")
    study = Study.from_profile(None, tmp_path / "mine.toml")
    scores = make_plan(study, ["table2", "spread"], tmp_path).scores
    alone = Study.from_profile("printed").configs
    for method in (ex.META, ex.CONVENTIONAL):
        printed, ours = (scores[ex.Row("t1", "radial:25", name)] for name in (f"printed-{method}", method))
        config = printed.chain[0].config
        assert (config.network, config.training) == (alone[method].network, alone[method].training)
        assert (config.seed, printed.data) == (3, ours.data) and ours.chain[0].config.training.rounds == (
            5,
            5,
        )
    assert {row.method for row in scores if "printed" in row.method} == {
        "printed-meta",
        "printed-conventional",
    }
    assert "1/424 of the paper's meta-learning and 1/1714 of its baseline" in study.printed.label
    assert round(2000 * 450 / 525) == 1714


@pytest.mark.parametrize("name", [ex.META, *list(ex.READINGS)[1:]])
def test_a_reading_changes_what_it_names_and_keeps_the_gradients(name):
    configs = Study.from_profile("printed", cut=106).configs
    first, reading = (variant(configs, ex.Row("t1", "radial:20", each)) for each in (ex.FIRST_READING, name))
    found = changed(first, reading)
    found.pop("training.rounds", None)
    assert found and found.items() <= flat(ex.READINGS.get(name, {"network": {"rho": 0.9}})).items()
    assert budget(reading) == budget(first) and not reading.training.stop_without_gain


def test_both_sides_of_a_length_have_as_many_gradients():
    configs = Study.from_profile("printed").configs
    for contest, gradients in zip(ex.BY_LENGTH, (528, 2112, 4224, 8448), strict=True):
        meta, conventional = (variant(configs, contest.rows(name)[0]) for name in contest[:2])
        assert budget(meta) == gradients and not meta.training.stop_without_gain
        assert abs(budget(conventional) - gradients) <= conventional.training.batch / 2


def test_the_adaptable_model_costs_no_more_than_the_conventional_ones_that_it_replaces():
    configs = Study.from_profile("cpu").configs
    config, rival = (variant(configs, ex.TABLE1.rows(name)[0]) for name in (ex.ADAPTABLE, ex.CONVENTIONAL))
    assert changed(config, profile("adaptable")) == {"profile": "adaptable"}
    assert budget(config) == pytest.approx(2556, abs=2)  # as counted
    penalties = sum(config.training.rounds) * 2 / config.training.penalty_interval
    assert 0.99 < (budget(config) + (PENALTY_COST - 1) * penalties) / (4 * budget(rival)) <= 1


def test_an_unseen_mask_adapts_the_model_of_its_own_method(study, tmp_path):
    scores, method = make_plan(study, ["adaptable"], tmp_path, seeds=1).scores, ex.ADAPTABLE
    new, known = (scores[ex.Row("t2", mask, method)].source for mask in ("cartesian:30", "radial:20"))
    assert isinstance(new, jobs.Adapt) and new.source == known


def test_the_minimiser_starts_from_the_meta_learned_model_and_a_rerun_trains_nothing(study, tmp_path):
    plan = make_plan(study, ["minimiser", "spread"], tmp_path, seeds=1)
    models = {row.method: job.source for row, job in plan.scores.items()}
    assert models[ex.UNGUARDED] == models[ex.META_LIMIT] == models[ex.META]
    assert models[ex.MINIMISER_LIMIT] == models[ex.MINIMISER]
    assert models[ex.MINIMISER].source == models[ex.META]
    assert changed(models[ex.META].config.network, models[ex.MINIMISER].config.network) == {
        "minimiser_phases": 40
    }


def test_seeds_come_in_pairs_and_no_two_jobs_share_a_name(study, tmp_path):
    plan = make_plan(study, TARGETS, tmp_path, seeds=2)
    assert len({job.name for job in plan.queue}) == len({job.folder for job in plan.queue}) == len(plan.queue)
    for row, job in plan.scores.items():
        seeds = {step.config.seed for step in job.chain if isinstance(step, jobs.Train)}
        assert seeds == {row.repeat} or (not seeds and row.repeat == 0)


def test_the_three_ways_to_learn_a_new_mask_see_the_same_few_slices(study, tmp_path):
    scores = make_plan(study, ["few-shot"], tmp_path, seeds=1).scores
    adapt, tune, scratch = (
        scores[ex.Row("t1", "cartesian:30", f"{way}:1")].source
        for way in (ex.ADAPT, ex.FINE_TUNE, ex.SCRATCH)
    )
    assert adapt.source == tune.source and tune.source.config.method == "meta" and scratch.source is None
    few = study.data("t1").load().train.spread(adapt.config.slices).take([0])
    for cohort in (tune.cohort(), scratch.cohort()):
        for part in (cohort.train, cohort.validation):
            np.testing.assert_array_equal(part.take(range(len(part))), few)


def test_new_data_are_learned_three_ways_at_equal_cost_from_the_same_slices_of_other_people(tmp_path):
    for n in range(3):
        np.save(tmp_path / f"knee{n}.npy", np.random.default_rng(n).random((14, 32, 32)))
    (tmp_path / "small.toml").write_text("data = {crop = [32, 32], patients = [7, 1, 1]}")
    study = Study.from_profile("demo", tmp_path / "small.toml", Folders(other=tmp_path))
    scores = make_plan(study, ["diverse"], tmp_path, seeds=1).scores
    for data, slices in product(("flair", ex.OTHER), (1, 5, 25)):
        ways = (ex.DIVERSE_ADAPT, ex.DIVERSE_FINE_TUNE, ex.SCRATCH)
        adapt, tune, scratch = (scores[ex.Row(data, "radial:20", f"{way}:{slices}")].source for way in ways)
        assert adapt.source == tune.source and tune.source.config.masks == ex.DIVERSE_TASKS
        phases = [adapt.config.epochs * slices * 8, 2 * tune.config.training.rounds[0] * 8]
        assert phases == pytest.approx([2 * np.dot(scratch.config.training.rounds, (3, 8))] * 2, rel=0.03)
        few, cohort = scratch.cohort().train, adapt.data.load()
        assert few.digest() == tune.cohort().train.digest() == cohort.train.spread(slices).digest()
        assert len(few) == slices and set(few.patients).isdisjoint(cohort.test.patients)


def test_a_change_renews_just_the_jobs_that_it_touches(study, tmp_path):
    def renewed(**changes):
        other = Study({method: replace(config, **changes) for method, config in study.configs.items()})
        before, after = (make_plan(each, ["table2"], tmp_path).queue for each in (study, other))
        return Counter(
            type(new).__name__ for old, new in zip(before, after, strict=True) if old.folder != new.folder
        )

    config = study.configs["meta"]
    assert renewed(adaptation=replace(config.adaptation, epochs=2)) == {"Adapt": 3, "Score": 3}
    assert renewed(network=replace(config.network, a=7.0)) == {"Train": 4, "Adapt": 3, "Score": 6}
    assert renewed(data=replace(config.data, slices=1)) == {"Train": 4, "Adapt": 3, "Score": 6, "Baseline": 6}


def test_shards_divide_the_work_and_keep_each_model_with_its_jobs(study, tmp_path):
    queue = make_plan(study, ex.ALL, tmp_path).queue
    parts = [Shard(index, 4).take(queue) for index in range(4)]
    assert Counter(job for part in parts for job in part) == Counter(queue)
    assert all(set(job.chain) <= set(part) for part in parts for job in part)
    assert np.ptp([sum(isinstance(job, jobs.Train) for job in part) for part in parts]) <= 1


def test_another_version_of_the_code_renews_every_job(study, tmp_path, monkeypatch):
    source = tmp_path / "loa_tf" / "solver" / "algorithm.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(job_module, "ROOT", tmp_path)
    monkeypatch.setattr(job_module, "code_version", job_module.code_version.__wrapped__)

    def folders(text):
        source.write_text(text)
        return {job.folder for job in make_plan(study, ["table2"], tmp_path).queue}

    assert folders("a = 1") == folders("a = 1") and folders("a = 1").isdisjoint(folders("a = 2"))


@pytest.mark.parametrize(("missing", "counts"), [("BraTS", [27, 15, 6]), ("Brats18_2013_3_1", None)])
def test_a_folder_of_brats_gets_our_patients_unless_it_lacks_one_that_is_scored(tmp_path, missing, counts):
    ours = dict(line.split(",")[:2] for line in (files("reproduce") / "split.csv").read_text().split()[1:])
    for name in (name for name in [*ours, "Brats18_other_1"] if not name.startswith(missing)):
        np.save(tmp_path / f"{name}_t1.npy", np.ones((1, 8, 8)))
    split = Folders(tmp_path).open(DataConfig(crop=(8, 8))).load().split
    is_ours = all(ours.get(name) == part for part in split for name in split[part])
    assert ([len(names) for names in split.values()] if is_ours else None) == counts
    published = Results.read(PUBLISHED / "printed").manifest["patients"]
    assert ours == {name: part for part in published for name in published[part]}
