"""What `reproduce TARGET` does, as a Python function."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from reproduce.experiments.study import Study
from reproduce.judging.results import CACHE
from reproduce.output import folder as result_folder
from reproduce.output.publishing import publish
from reproduce.running.estimate import describe
from reproduce.running.jobs.job import Job
from reproduce.running.plan import make_plan
from reproduce.running.runner import run_queue
from reproduce.running.shards import Shard

WHOLE = Shard()


@dataclass(frozen=True)
class Outcome:
    text: str  # the tables that were asked for, and where the files are
    failures: dict[Job, str]
    unfinished: int  # jobs that failed, need one that did, or belong to another shard


def run(
    study: Study,
    targets: Sequence[str],
    folder: Path,
    jobs: int = 1,
    shard: Shard = WHOLE,
    force: bool = False,
    seeds: int | None = None,
    executor: Executor | None = None,
) -> Outcome:
    """Do the targets' jobs that are not cached in `folder`, and write the results there.

    The workers of an `executor` take the place of `jobs` processes. They need a `study` with absolute paths.
    """
    plan = make_plan(study, targets, (folder.absolute() if executor else folder) / CACHE, seeds)
    result_folder.claim(folder, study, plan, force)
    failures = run_queue(shard.take(plan.queue), jobs, executor)
    unfinished = sum(not job.done for job in plan.queue)
    return Outcome(publish(folder, study, plan, targets), failures, unfinished)


def dry_run(
    study: Study, targets: Sequence[str], folder: Path, shard: Shard = WHOLE, seeds: int | None = None
) -> str:
    """List what `run` would do, with its time. Nothing is written to `folder`."""
    plan = make_plan(study, targets, folder / CACHE, seeds)
    return describe(shard.take(plan.queue))
