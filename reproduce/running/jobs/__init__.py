"""The kinds of work. TensorFlow is imported inside `work`, so that finished jobs are read without it."""

from reproduce.running.jobs.job import Job
from reproduce.running.jobs.models import MODEL, Adapt, FewShot, Shipped, Train
from reproduce.running.jobs.scoring import (
    TRACED_PATIENTS,
    TUNING_SLICES,
    Baseline,
    Limit,
    Rerun,
    Score,
    Trace,
)

__all__ = [
    "MODEL",
    "TRACED_PATIENTS",
    "TUNING_SLICES",
    "Adapt",
    "Baseline",
    "FewShot",
    "Job",
    "Limit",
    "Rerun",
    "Score",
    "Shipped",
    "Trace",
    "Train",
]
