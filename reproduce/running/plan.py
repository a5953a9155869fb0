"""From targets to the jobs behind them, in the order in which they are worth having."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from loa_tf._support.errors import InputError, option
from reproduce import experiments as ex
from reproduce.experiments import Row
from reproduce.experiments.study import Study
from reproduce.experiments.variants import RERUNS
from reproduce.running.jobs import (
    Adapt,
    Baseline,
    FewShot,
    Job,
    Limit,
    Rerun,
    Score,
    Shipped,
    Trace,
    Train,
    released,
)

BASELINES = (ex.ZERO_FILLING, ex.TOTAL_VARIATION)
ADAPTED = (ex.ADAPTABLE, ex.ALL_STAIRS)  # these adapt their own model, and the others the meta-learned one


@dataclass(frozen=True)
class Plan:
    """The job that gives each row its scores, and each traced row its trace and its run to the limit."""

    scores: dict[Row, Score]
    traces: dict[Row, Job]
    limits: dict[Row, Job]
    queue: list[Job]  # these and all that they need, each once, and none before its source


def make_plan(study: Study, targets: Sequence[str], cache: Path, seeds: int | None = None) -> Plan:
    """Plan these targets. The meta-learned models go first: they are long, and most jobs wait on them."""
    scores: dict[Row, Score] = {}
    traces: dict[Row, Job] = {}
    limits: dict[Row, Job] = {}
    wanted: list[Job] = []
    for target in targets:
        if study.is_released and target not in ex.RELEASED_TARGETS:
            raise InputError(
                f"{target} is about Algorithms 1 and 2, so it needs another {option('profile')} than released"
            )
        if target == "released" and not study.is_released:
            raise InputError(f"released is about the profile released; leave out {option('profile')}")
        for row in _rows(target, seeds):
            if not study.pretrained or (row.method in (ex.META, *BASELINES) and not row.repeat):
                wanted.append(scores.setdefault(row, _score(study, row, cache)))
        for row in ex.TRACED if target in ("convergence", "limit") else ():
            name, model = f"{row.contrast}-{row.mask}", _model(study, row, cache)
            given = (cache, model.data, model, row.mask)
            if target == "convergence":
                wanted.append(traces.setdefault(row, Trace(f"trace-{name}", *given, ex.TRACED_PHASES)))
            else:
                limit = Limit(f"limit-{name}", *given, ex.LIMIT_PHASES, ex.LIMIT_SIDE)
                wanted.append(limits.setdefault(row, limit))
    first = [job.chain[0] for row, job in scores.items() if row.method == ex.META and row.repeat == 0]
    queue = [*first, *(step for job in wanted for step in job.chain)]
    return Plan(scores, traces, limits, list(dict.fromkeys(queue)))


def _rows(target: str, seeds: int | None) -> list[Row]:
    """A target's rows, seed after seed, so that a run that is cut short leaves whole pairs."""
    seeds = seeds or (ex.FEWEST_SEEDS if target in ("seeds", *ex.CONTESTS) else 1)
    rows = (row._replace(repeat=repeat) for repeat in range(seeds) for row in ex.TARGETS[target])
    return [row for row in rows if not (row.repeat and row.method in BASELINES)]


def _score(study: Study, row: Row, cache: Path) -> Score:
    name, data = f"score-{row.contrast}-{row.method}-{row.mask}", study.data(row.contrast)
    if row.method in BASELINES:
        return Baseline(name, cache, data, None, row.mask, row.method)
    seed = "" if study.pretrained else f"-seed{study.config(row).seed}"
    if row.method in RERUNS:
        method, changes = RERUNS[row.method]
        model = _model(study, row._replace(method=method), cache)
        return Rerun(name + seed, cache, data, model, row.mask, tuple(changes.items()))
    given = (name + seed, cache, data, _model(study, row, cache), row.mask)
    if row.method == ex.TEST_SCRIPT:
        return released.ReleasedTestScore(*given)
    return released.ReleasedScore(*given) if study.is_released else Score(*given)


def _model(study: Study, row: Row, cache: Path) -> Job:
    data, config = study.data(row.contrast), study.config(row)
    if study.pretrained:
        return Shipped(f"shipped-{row.contrast}", cache, data, None)
    mask = f"-{row.mask}" if config.method == "conventional" or row.mask not in config.masks else ""
    name = f"{row.contrast}-{row.method}{mask}-seed{config.seed}"
    meta = partial(_model, study, row._replace(method=ex.META, mask=ex.TRAINING_MASKS[0]), cache)
    if row.kind == ex.SCRATCH:
        return FewShot(f"train-{name}", cache, data, None, config, int(row.amount))
    if row.kind == ex.FINE_TUNE:
        return FewShot(f"train-{name}", cache, data, meta(), config, int(row.amount))
    if row.kind == ex.MINIMISER:
        return Train(f"train-{name}", cache, data, meta(), config)
    if row.kind in (ex.NO_ADAPTATION, ex.TEST_SCRIPT):
        return meta()
    train, adapt = (released.ReleasedTrain, released.ReleasedAdapt) if study.is_released else (Train, Adapt)
    if row.mask in config.masks:
        return train(f"train-{name}", cache, data, None, config)
    source = _model(study, row._replace(mask=ex.TRAINING_MASKS[0]), cache) if row.kind in ADAPTED else meta()
    name = f"{row.contrast}-{row.mask}" if row.method == ex.META and not row.repeat else name
    return adapt(f"adapt-{name}", cache, data, source, row.mask, config.adaptation)
