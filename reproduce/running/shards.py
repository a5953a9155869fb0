"""Dividing a queue among the tasks of a job array."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from loa_tf._support.errors import InputError, option
from reproduce.running.jobs.job import Job
from reproduce.running.jobs.models import Train


@dataclass(frozen=True)
class Shard:
    """Part `index` of `count`, counted from 0."""

    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"{option('shard')} takes I/N with I from 0 to N-1, such as 0/4, not {text!r}")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def from_slurm(cls, environment: Mapping[str, str]) -> "Shard":
        """This task's part of a Slurm job array. Outside one, the whole."""
        if "SLURM_ARRAY_TASK_ID" not in environment:
            return cls()
        try:
            task, first, last, count = (
                int(environment[f"SLURM_ARRAY_TASK_{name}"]) for name in ("ID", "MIN", "MAX", "COUNT")
            )
            tasks = range(first, last + 1, int(environment.get("SLURM_ARRAY_TASK_STEP", "1")))
            if len(tasks) == count:
                return cls(tasks.index(task), count)
        except (KeyError, ValueError):
            pass
        raise InputError(
            f"the SLURM_ARRAY_TASK variables describe no evenly spaced array; pass {option('shard')} I/N"
        )

    def take(self, queue: list[Job]) -> list[Job]:
        """Deal out the models, then the baselines. A job stays with its model, so shards never wait."""
        roots = sorted(
            (job for job in queue if job.source is None), key=lambda job: not isinstance(job, Train)
        )
        mine = set(roots[self.index :: self.count])
        return [job for job in queue if job.chain[0] in mine]
