"""`--dry-run`: the jobs of a queue, with their time as one reconstruction on this machine predicts it.

Costs are counted in phases: the time of one learned phase of one slice, on the CPU.
"""

import time

import numpy as np
from tabulate import tabulate

from loa_tf.models.files import open_model
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.simulated import solve
from loa_tf.settings.profiles import PENALTY_COST
from reproduce.experiments import TOTAL_VARIATION, YARDSTICK
from reproduce.experiments.data import Data
from reproduce.experiments.total_variation import WEIGHTS
from reproduce.experiments.variants import budget, work
from reproduce.running.jobs.job import Job
from reproduce.running.jobs.models import SHIPPED, Adapt, Train
from reproduce.running.jobs.scoring import TRACED_PATIENTS, TUNING_SLICES, Baseline, Limit, Score, Trace

SAMPLE, PHASES = 4, 11  # of the timed reconstruction
GRADIENT = 4.0  # the loss's gradient through one phase
ADMM = 40  # total variation on one slice
TO_THE_LIMIT = 10_000  # about 1000 phases with a line search, by NumPy in double precision
TRACING_SECONDS = 15  # for each kind of training


def describe(queue: list[Job]) -> str:
    """A line for each job, and the total."""
    waiting = [job for job in queue if not job.done]
    unit = _phase_seconds(waiting[0].data) if waiting else 0
    seconds = {job: unit * _cost(job) for job in waiting}
    kinds = {job.config.training for job in waiting if isinstance(job, Train)}
    total = sum(seconds.values()) + TRACING_SECONDS * len(kinds)
    rows = [(job.name, _duration(seconds[job]) if job in seconds else "cached") for job in queue]
    return (
        f"{tabulate(rows, ('Job', 'Time'), colalign=('left', 'right') if rows else None)}\n\n"
        f"{len(waiting)} of {len(queue)} jobs to do: about {_duration(total)} in one process."
    )


def _cost(job: Job) -> float:
    """Every stair is climbed, and Algorithm 2's inner loop runs to its cap."""
    cohort = job.data.load()
    match job:
        case Train(config=config):
            penalised = (config.method == "meta") / (config.training.penalty_interval + 1)
            phases = budget(config) * config.network.minimiser_phases or work(config)
            return phases * (1 + penalised * (PENALTY_COST - 1)) * GRADIENT
        case Adapt():
            return min(job.config.slices, len(cohort.train)) * job.config.epochs * PHASES * GRADIENT
        case Baseline():
            return (job.method == TOTAL_VARIATION) * (len(cohort.test) + TUNING_SLICES * len(WEIGHTS)) * ADMM
        case Limit():
            return TO_THE_LIMIT * job.side**2 / np.prod(cohort.test.shape)
        case Trace():
            return TRACED_PATIENTS * job.phases
    return len(cohort.test) * PHASES * isinstance(job, Score)


def _phase_seconds(data: Data) -> float:
    model, truth = open_model(SHIPPED / "t1.keras"), data.load().train.take([0] * SAMPLE)
    mask, times = draw_mask(YARDSTICK, data.config.crop), []
    for _ in range(3):
        start = time.perf_counter()
        solve(model, mask * fft2c(truth), mask, model.weight_for(mask)[0], phases=PHASES)
        times.append(time.perf_counter() - start)
    return min(times) / SAMPLE / PHASES


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
