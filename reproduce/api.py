"""What `reproduce TARGET` does, as a Python function."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from reproduce import folder as result_folder
from reproduce.estimate import describe
from reproduce.jobs import Job
from reproduce.outputs import publish
from reproduce.plan import make_plan
from reproduce.runner import run_queue
from reproduce.shards import Shard
from reproduce.study import Study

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
) -> Outcome:
    """Do the targets' jobs that are not cached in `folder`, and write the results there."""
    plan = make_plan(study, targets, folder / result_folder.CACHE)
    result_folder.claim(folder, study, plan, force)
    failures = run_queue(shard.take(plan.queue), jobs)
    unfinished = sum(not job.done for job in plan.queue)
    return Outcome(publish(folder, study, plan, targets), failures, unfinished)


def dry_run(study: Study, targets: Sequence[str], folder: Path, shard: Shard = WHOLE) -> str:
    """List what `run` would do, with its time. Nothing is written to `folder`."""
    plan = make_plan(study, targets, folder / result_folder.CACHE)
    return describe(shard.take(plan.queue), study.configs["meta"])
