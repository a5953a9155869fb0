"""From targets to the jobs behind them, in the order in which they are worth having."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from loa_tf._support.errors import InputError, option
from reproduce import experiments as ex
from reproduce.experiments import Row
from reproduce.experiments.study import Study
from reproduce.experiments.trainings import PROFILES
from reproduce.experiments.variants import RERUNS
from reproduce.running.jobs import released
from reproduce.running.jobs.job import Job
from reproduce.running.jobs.models import Adapt, FewShot, Shipped, Train
from reproduce.running.jobs.scoring import Baseline, Limit, Rerun, Score, Trace


class Kinds(NamedTuple):
    """The jobs that train, adapt and score one kind of network."""

    train: type[Train] = Train
    adapt: type[Adapt] = Adapt
    score: type[Score] = Score


KINDS = {PROFILES["released"]: Kinds(released.ReleasedTrain, released.ReleasedAdapt, released.ReleasedScore)}


@dataclass(frozen=True)
class Plan:
    """The job that gives each row its scores, and each traced row its trace and its run to the limit."""

    scores: dict[Row, Score]
    traces: dict[Row, Job]
    limits: dict[Row, Job]
    queue: list[Job]  # these and all that they need, each once, and none before its source
    studies: list[Study]  # the trainings that they belong to


def make_plan(study: Study, targets: Sequence[str], cache: Path, seeds: int | None = None) -> Plan:
    """Plan these targets. The meta-learned models go first: they are long, and most jobs wait on them."""
    scores: dict[Row, Score] = {}
    traces: dict[Row, Job] = {}
    limits: dict[Row, Job] = {}
    wanted: list[Job] = []
    studies = study.studies if ex.PAIRED & set(targets) else [study]
    for target in targets:
        if target not in study.training.targets:
            able = ", ".join(name for name, each in PROFILES.items() if target in each.targets)
            raise InputError(
                f"{target} cannot use {study.training.title} models; give a {option('profile')} of {able}, "
                f"and no {option('pretrained')}"
            )
        for each in studies if target in ex.PAIRED else [study]:
            for row in _rows(target, seeds, study):
                if not study.pretrained or (row.method in (ex.META, *ex.BASELINES) and not row.repeat):
                    wanted.append(scores.setdefault(each.named(row), _score(each, row, cache)))
        for row in ex.TRACED if target in ("convergence", "limit") else ():
            name, model = f"{row.contrast}-{row.mask}", _model(study, row, cache)
            given = (cache, model.data, model, row.mask)
            if target == "convergence":
                wanted.append(traces.setdefault(row, Trace(f"trace-{name}", *given, ex.TRACED_PHASES)))
            else:
                limit = Limit(f"limit-{name}", *given, ex.LIMIT_PHASES, ex.LIMIT_SIDE)
                wanted.append(limits.setdefault(row, limit))
    metas = [each.prefix + ex.META for each in studies]
    first = [job.chain[0] for row, job in scores.items() if row.method in metas and row.repeat == 0]
    queue = [*first, *(step for job in wanted for step in job.chain)]
    return Plan(scores, traces, limits, list(dict.fromkeys(queue)), studies)


def _rows(target: str, seeds: int | None, study: Study) -> list[Row]:
    """A target's rows, seed after seed, so that a run that is cut short leaves whole pairs."""
    seeds = seeds or (ex.FEWEST_SEEDS if target in ("seeds", *ex.CONTESTS) else 1)
    rows = (row._replace(repeat=repeat) for repeat in range(seeds) for row in ex.TARGETS[target])
    rows = (row for row in rows if row.contrast != ex.OTHER or study.folders.other)
    return [row for row in rows if not (row.repeat and row.method in ex.BASELINES)]


def _score(study: Study, row: Row, cache: Path) -> Score:
    name, data = f"score-{row.contrast}-{row.method}-{row.mask}", study.data(row.contrast)
    if row.method in ex.BASELINES:
        return Baseline(name, cache, data, None, row.mask, row.method)
    seed = "" if study.pretrained else f"-seed{study.config(row).seed}"
    name = study.prefix + name + seed
    if row.method in RERUNS:
        method, changes = RERUNS[row.method]
        model = _model(study, row._replace(method=method), cache)
        return Rerun(name, cache, data, model, row.mask, tuple(changes.items()))
    return KINDS.get(study.training, Kinds()).score(name, cache, data, _model(study, row, cache), row.mask)


def _model(study: Study, row: Row, cache: Path) -> Job:
    if row.method == ex.DIVERSE:
        row = row._replace(contrast="t1,t2", mask=ex.DIVERSE_TASKS[0])
    data, config, kinds = study.data(row.contrast), study.config(row), KINDS.get(study.training, Kinds())
    if study.pretrained:
        return Shipped(f"shipped-{row.contrast}", cache, data, None)
    mask = f"-{row.mask}" if config.method == "conventional" or row.mask not in config.masks else ""
    name = f"{row.contrast}-{row.method}{mask}-seed{config.seed}"
    trained = (f"{study.prefix}train-{name}", cache, data)
    origin = ex.STARTS_FROM.get(row.kind, ex.META)
    start = partial(_model, study, row._replace(method=origin, mask=ex.TRAINING_MASKS[0]), cache)
    match row.kind:
        case ex.SCRATCH:
            return FewShot(*trained, None, config, int(row.amount))
        case ex.FINE_TUNE | ex.DIVERSE_FINE_TUNE:
            return FewShot(*trained, start(), config, int(row.amount))
        case ex.MINIMISER:
            return Train(*trained, start(), config)
        case ex.NO_ADAPTATION:
            return start()
    if row.mask in config.masks:
        return kinds.train(*trained, None, config)
    name = f"{row.contrast}-{row.mask}" if row.method == ex.META and not row.repeat else name
    return kinds.adapt(f"{study.prefix}adapt-{name}", cache, data, start(), row.mask, config.adaptation)
