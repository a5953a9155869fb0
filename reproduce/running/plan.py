"""From targets to the jobs behind them, in the order in which they are worth having."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from reproduce import experiments as ex
from reproduce.experiments import Row
from reproduce.experiments.study import Study
from reproduce.running.jobs import Adapt, Baseline, Job, Score, Shipped, Trace, Train

BASELINES = (ex.ZERO_FILLING, ex.TOTAL_VARIATION)


@dataclass(frozen=True)
class Plan:
    """The job that gives each row its scores, and each traced row its trace."""

    scores: dict[Row, Score]
    traces: dict[Row, Job]
    queue: list[Job]  # these and all that they need, each once, and none before its source


def make_plan(study: Study, targets: Sequence[str], cache: Path) -> Plan:
    """Plan these targets. The meta-learned models go first: they are long, and most jobs wait on them."""
    scores: dict[Row, Score] = {}
    traces: dict[Row, Job] = {}
    wanted: list[Job] = []
    for target in targets:
        for row in ex.TARGETS[target]:
            if not study.pretrained or row.method in (ex.META, *BASELINES):
                wanted.append(scores.setdefault(row, _score(study, row, cache)))
        if target == "convergence":
            for row in ex.TRACED:
                name, model = f"trace-{row.contrast}-{row.mask}", _model(study, row, cache)
                traces[row] = Trace(name, cache, model.data, model, row.mask, ex.TRACED_PHASES)
                wanted.append(traces[row])
    first = [job.chain[0] for row, job in scores.items() if row.method == ex.META and row.repeat == 0]
    queue = [*first, *(step for job in wanted for step in job.chain)]
    return Plan(scores, traces, list(dict.fromkeys(queue)))


def _score(study: Study, row: Row, cache: Path) -> Score:
    name, data = f"score-{row.contrast}-{row.method}-{row.mask}", study.data(row.contrast)
    if row.method in BASELINES:
        return Baseline(name, cache, data, None, row.mask, row.method)
    seed = "" if study.pretrained else f"-seed{study.config(row).seed}"
    return Score(name + seed, cache, data, _model(study, row, cache), row.mask)


def _model(study: Study, row: Row, cache: Path) -> Job:
    data, config = study.data(row.contrast), study.config(row)
    if study.pretrained:
        return Shipped(f"shipped-{row.contrast}", cache, data, None)
    method = {ex.CONVENTIONAL: f"{row.method}-{row.mask}", ex.NO_ADAPTATION: ex.META}.get(
        row.method, row.method
    )
    trained = Train(f"train-{row.contrast}-{method}-seed{config.seed}", cache, data, None, config)
    if row.mask in config.masks or row.method == ex.NO_ADAPTATION:
        return trained
    return Adapt(f"adapt-{row.contrast}-{row.mask}", cache, data, trained, row.mask, config.adaptation)
