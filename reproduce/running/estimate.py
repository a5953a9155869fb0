"""`--dry-run`: the jobs of a queue, with their time as a short measurement on this machine predicts it."""

import csv
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from tabulate import tabulate

from loa_tf.models.minimiser import ADJOINT_STEPS
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.settings.config import Config
from reproduce.experiments import TOTAL_VARIATION, TRAINING_MASKS
from reproduce.experiments.study import Data
from reproduce.experiments.total_variation import WEIGHTS, total_variation
from reproduce.running.jobs import (
    TRACED_PATIENTS,
    TUNING_SLICES,
    Adapt,
    Baseline,
    Job,
    Limit,
    Rerun,
    Score,
    Trace,
    Train,
)

SAMPLE = 4  # slices a timed step
LIMIT_COST = 10_000  # in learned phases: about 1000 phases with a line search, by NumPy in double precision
QUASI_NEWTON_COST = 0.6  # in learned phases, which evaluate the prior twice
ROUNDS = 4  # timed steps, of which the first also traces


class Clock:
    """Seconds for units of work. Each is measured when it is first needed."""

    def __init__(self, config: Config, data: Data) -> None:
        self.config, self.cohort = replace(config, data=data.config), data.load()
        self.mask = draw_mask(TRAINING_MASKS[0], self.cohort.test.shape)
        self.kspace = self.mask * fft2c(self.cohort.train.take([0] * SAMPLE))

    def seconds(self, job: Job) -> float:
        test, phases = len(self.cohort.test), self.config.network.phases
        match job:
            case Train():
                return self._training(job.config)
            case Adapt():
                slices = min(job.config.slices, len(self.cohort.train))
                return self.gradient[0] + slices * job.config.epochs * phases * self.gradient[1]
            case Baseline():
                tuned = job.method == TOTAL_VARIATION
                return (test + TUNING_SLICES * len(WEIGHTS)) * self.total_variation if tuned else 0
            case Score():
                return self.forward[0] + test * (_minimiser_cost(job) or phases) * self.forward[1]
            case Limit():
                return self.forward[1] * job.side**2 / self.mask.size * LIMIT_COST
            case Trace():
                return self.forward[0] + TRACED_PATIENTS * job.phases * self.forward[1]
        return 0

    @cached_property
    def total_variation(self) -> float:
        """One slice."""
        return _timed(lambda: total_variation(self.kspace, self.mask, WEIGHTS[0])) / SAMPLE

    @cached_property
    def forward(self) -> tuple[float, float]:
        """Starting, and one phase of one slice."""
        from loa_tf.models.tasks import Task
        from loa_tf.network.model import LOANet
        from loa_tf.recon.solve import solve

        model, phases = LOANet(self.config.network, [Task("", "radial", 0.1)]), self.config.network.phases
        first, second = (
            _timed(lambda: solve(model, self.kspace, self.mask, 0.5, phases=phases)) for _ in range(2)
        )
        return max(first - second, 0), second / SAMPLE / phases

    @cached_property
    def gradient(self) -> tuple[float, float]:
        """Tracing, and the loss gradient through one phase of one slice."""
        return self._time_rounds(replace(self.config, method="multitask"), SAMPLE)

    @cached_property
    def penalised_gradient(self) -> tuple[float, float]:
        """The same with the penalty's gradient on a second slice."""
        return self._time_rounds(self.config, 2 * SAMPLE)

    def _training(self, config: Config) -> float:
        """Every stair is climbed, and Algorithm 2's inner loop runs to its cap."""
        from loa_tf.training.plan import make_plan

        plan, c = make_plan(config, self.cohort), config.training
        if phases := config.network.minimiser_phases:
            starting, phase = self.forward
            slices = sum(c.rounds) * plan.streams["train"].size
            return starting + slices * (phases + ADJOINT_STEPS) * QUASI_NEWTON_COST * phase
        work = plan.work(plan.ends[-1]) * plan.streams["train"].size
        tracing, unit = self.gradient
        if config.method == "meta":
            tracing, penalised = self.penalised_gradient
            gradients = c.inner_limit * (c.k if c.share_gradient else c.k + 1)
            unit = gradients * (unit + max(penalised - unit, 0) / c.penalty_interval) + c.lower_step * unit
        return tracing + work * unit

    def _time_rounds(self, config: Config, batch: int) -> tuple[float, float]:
        """Train for a few rounds of one gradient each, and read their times from the log."""
        from loa_tf.training.run import train

        phases = config.network.phases
        brief = replace(config.training, stairs=(phases,), rounds=(ROUNDS,), batch=batch, delta_tol=0.0)
        brief = replace(brief, k=1, inner_limit=1, share_gradient=True, penalty_interval=1)
        with tempfile.TemporaryDirectory() as folder:
            train(replace(config, training=brief), self.cohort, folder, progress=False)
            with Path(folder, "log.csv").open(encoding="utf-8") as log:
                ends = [float(line["seconds"]) for line in csv.DictReader(log)]
        return ends[0], float(np.median(np.diff(ends))) / SAMPLE / phases


def _minimiser_cost(job: Score) -> float:
    """The most that one slice takes, in learned phases; 0 unless its model takes quasi-Newton steps."""
    trained = job.source.config.network.minimiser_phases if isinstance(job.source, Train) else 0
    changes = dict(job.changes) if isinstance(job, Rerun) else {}
    return QUASI_NEWTON_COST * changes.get("minimiser_phases", trained)


def describe(queue: list[Job], config: Config) -> str:
    """A line for each job, and the total."""
    waiting = [job for job in queue if not job.done]
    clock = Clock(config, waiting[0].data) if waiting else None
    seconds = {job: clock.seconds(job) for job in waiting if clock}
    rows = [(job.name, _duration(seconds[job]) if job in seconds else "cached") for job in queue]
    return (
        f"{tabulate(rows, ('Job', 'Time'), colalign=('left', 'right') if rows else None)}\n\n"
        f"{len(waiting)} of {len(queue)} jobs to do: about {_duration(sum(seconds.values()))} in one process."
    )


def _timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
