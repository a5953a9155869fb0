"""A run small enough for tests, and readers for its folder. Runs of one config share a traced trainer."""

import csv
import functools

import numpy as np

from loa_tf.datasets.cohort import load_cohort
from loa_tf.settings.config_file import from_dict
from loa_tf.training import run
from loa_tf.training.examples import batches

CONFIG = from_dict(
    {
        "masks": ["radial:20", "radial:30", "radial:40"],
        "data": {"crop": [32, 32], "patients": [2, 2, 1], "slices": 2},
        "network": {"phases": 2, "depth": 2, "filters": 2},
        "training": {
            "stairs": [1, 2],
            "rounds": [3, 3],
            "batch": 6,
            "k": 1,
            "inner_limit": 1,
            "learning_rate": 0.02,
            "final_learning_rate": 0.005,
            "lambda_start": 1.0,  # so that the penalty steers the run
        },
    }
)


def config(**changes):
    return from_dict(changes, CONFIG)


@functools.cache
def cohort(data=CONFIG.data):
    return load_cohort(None, data)


def train(folder, settings=CONFIG, **options):
    return run.train(settings, cohort(settings.data), folder, **{"progress": False} | options)


def weights(model):
    return b"".join(variable.numpy().tobytes() for variable in model.weights)


def log(folder):
    """The rows of the log, but for their times."""
    with (folder / "log.csv").open() as file:
        return [
            {name: cell for name, cell in row.items() if name != "seconds"} for row in csv.DictReader(file)
        ]


def checkpoints(folder):
    return sorted((folder / "checkpoints").glob("*.npz"))


def variables(folder):
    """Those of the newest checkpoint."""
    with np.load(checkpoints(folder)[-1]) as arrays:
        return {name: arrays[name] for name in arrays if name != "record"}


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def during_round(patch, number, action):
    """Call `action` once round `number` has been computed, and before it is logged or saved."""
    usual = run.Stairs.on_train_batch_end

    def hooked(self, batch, logs):
        if logs["round"] == number:
            action()
        usual(self, batch, logs)

    patch.setattr(run.Stairs, "on_train_batch_end", hooked)


def spoil_round(patch, number):
    """Put NaN in the truth of that round's training batches."""
    usual = batches.Batches.__call__

    def spoilt(self, round_):
        batch = usual(self, round_)
        return batch | {"truth": batch["truth"] * np.nan} if round_ == number - 1 else batch

    patch.setattr(batches.Batches, "__call__", spoilt)
