"""Callbacks that count a run's work, watch it for divergence, save it, and show its progress."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.progress import bar
from loa_tf._support.runtime import keras
from loa_tf.training.algorithms.trainer import assign, read
from loa_tf.training.plan import Plan
from loa_tf.training.runs.checkpoints import Checkpoint, Record, save_checkpoint

WEIGHT = "weight "  # in the logs, before a task's name


class DivergenceError(InputError):
    """Training met a number that is not finite."""


class Accounts(keras.callbacks.Callback):
    """Counts rounds, gradients and time in the record, and adds the round's own figures to the logs."""

    def __init__(self, plan: Plan, record: Record) -> None:
        super().__init__()
        self.plan, self.record = plan, record
        self.wall, self.cpu = time.monotonic() - record.seconds, time.process_time() - record.cpu_seconds

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        record, network = self.record, self.model.network
        record.rounds += 1
        logs.update({name: float(value) for name, value in self.model.last.logs.items()})
        slices = int(logs.get("gradients", 1)) * self.plan.streams["train"].size
        lower = "penalty" in logs and self.plan.training.lower_step
        record.first_order_gradients += slices + lower * self.plan.streams["train"].size
        if "penalty" in logs and record.rounds % self.plan.training.penalty_interval == 0:
            record.penalty_gradients += slices
        self.on_train_end()
        weights = zip(self.plan.tasks, network.task_weights, strict=True)
        logs.update({WEIGHT + task.name: float(weight) for task, weight in weights})
        logs.update(round=record.rounds, phases=network.phases, seconds=round(record.seconds, 2))
        logs["learning_rate"] = float(self.model.optimizer.learning_rate.numpy())

    def on_train_end(self, logs: dict | None = None) -> None:
        self.record.seconds = time.monotonic() - self.wall
        self.record.cpu_seconds = time.process_time() - self.cpu


class Divergence(keras.callbacks.Callback):
    """Raises `DivergenceError` before the round is logged or saved, and puts the last good weights back."""

    def on_train_begin(self, logs: dict | None = None) -> None:
        self.good = self.latest = read(self.model.state())

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        values = read(self.model.state())
        numbers = {
            "the loss": logs["loss"],
            "the penalty": logs.get("penalty", 0),
            "a weight or its gradient": np.concatenate([value.ravel() for value in values.values()]),
            "the validation PSNR": min(logs.get("validation_psnr", 0), 0),  # +∞ is a perfect image
        }
        for name, number in numbers.items():
            if not np.isfinite(number).all():
                assign(self.model.state(), self.good)
                raise DivergenceError(f"training diverged: {name} was not finite in round {logs['round']}")
        self.good, self.latest = self.latest, values  # only the next round's loss vouches for the new weights


class Checkpoints(keras.callbacks.Callback):
    """Saves the run every so many seconds, and after its last round, whatever ends it."""

    def __init__(self, folder: Path, state: Checkpoint, seconds: float) -> None:
        super().__init__()
        self.folder, self.state, self.seconds = folder, state, seconds
        self.saved = time.monotonic()

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        if self.model.stop_training or time.monotonic() - self.saved >= self.seconds:
            self.state.variables = read(self.model.state())
            save_checkpoint(self.folder, self.state)
            self.saved = time.monotonic()


class Stop(keras.callbacks.Callback):
    """Ends `fit` after the round in which `wanted` becomes true for any worker."""

    def __init__(self, wanted: Callable[[], bool]) -> None:
        super().__init__()
        self.wanted = wanted

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        self.model.stop_training |= bool(self.model.replicas.total(self.wanted()))


class Progress(keras.callbacks.Callback):
    """A bar on standard error. It weighs rounds by their phases, so the time left holds across stairs."""

    def __init__(self, plan: Plan, record: Record) -> None:
        super().__init__()
        self.plan, self.record, rounds = plan, record, record.rounds
        self.bar = bar(
            f"Going on from round {rounds}" if rounds else "Starting",
            plan.work(plan.ends[-1]),
            initial=plan.work(rounds),
            bar_format="{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}",
            smoothing=0.1,
            leave=True,
            delay=0,
        )

    def on_train_begin(self, logs: dict | None = None) -> None:
        if self.record.start_psnr is not None:
            self.bar.write(f"At the start: validation PSNR {self.record.start_psnr:.2f} dB", sys.stderr)

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        if batch == 0:
            self.bar.unpause()  # tracing says nothing about the time left
        phases = f"{logs['phases']} phase{'s' * (logs['phases'] != 1)}"
        place = f"Round {logs['round']}/{self.plan.ends[-1]}"
        self.bar.set_description_str(f"{place}, {phases}" if self.plan.adds_phases else place, refresh=False)
        self.bar.set_postfix_str(f"loss {logs['loss']:.4g}", refresh=False)
        self.bar.update(logs["phases"])
        if "validation_psnr" in logs:
            stair = phases if self.plan.adds_phases else f"Round {logs['round']}"
            self.bar.write(f"{stair}: validation PSNR {logs['validation_psnr']:.2f} dB", sys.stderr)

    def close(self) -> None:
        self.bar.close()
