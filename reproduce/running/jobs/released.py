"""The jobs of the profile `released`, whose network is not one of `loa_tf`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.masks import draw_mask
from reproduce.running.jobs.job import Job, Record
from reproduce.running.jobs.models import Adapt, Train
from reproduce.running.jobs.scoring import Score

if TYPE_CHECKING:
    from reproduce.released.network import TrainingScript

WEIGHTS = "weights.npz"


@dataclass(frozen=True)
class ReleasedTrain(Train):
    def work(self, progress: bool) -> Record:
        from reproduce.released import training

        config, c, cohort = self.config, self.config.training, self.cohort()
        network, masks = _network(self), _masks(self, *config.masks)
        if config.method == "meta":
            parts, size = (cohort.train, cohort.validation), math.ceil(c.batch / 2)
            train, validation = (training.batches(part, masks, size, config.seed) for part in parts)
            record = _timed(lambda: training.meta_learn(network, validation, c))
            share = training.penalty_share(network, next(train), next(validation), c.lambda_start)
            record["penalty_share_late"] = share
        else:
            batches = training.batches(cohort.train + cohort.validation, masks, c.batch, config.seed)
            stream = training.climb(batches, c)
            record = _timed(lambda: training.descend(network, network.theta, stream, sum(c.rounds), c))
        network.save(self.model_file)
        return {"seed": config.seed, "phases": config.network.phases, **record}

    @property
    def model_file(self) -> Path:
        return self.folder / WEIGHTS


@dataclass(frozen=True)
class ReleasedAdapt(Adapt):
    """Fit one ω, from that of the trained mask with the nearest ratio."""

    def work(self, progress: bool) -> Record:
        from reproduce.released import training

        trained, c, mask = _trained(self), self.config, _masks(self, self.mask)
        network, slices = _load(trained), self.data.load().train.spread(c.slices)
        nearest = abs(_masks(self, *trained.config.masks).mean((1, 2)) - mask.mean()).argmin()
        network.keep_task(int(nearest))
        stream = training.batches(slices, mask, c.batch, self.data.config.seed)
        steps = math.ceil(c.epochs * len(slices) / c.batch)
        record = _timed(lambda: training.descend(network, [network.omega], stream, steps, c))
        network.save(self.model_file)
        return {"seed": self.data.config.seed, "phases": network.config.phases, **record}

    @property
    def model_file(self) -> Path:
        return self.folder / WEIGHTS


@dataclass(frozen=True)
class ReleasedScore(Score):
    """Score by the rule that trained the model. The task weight is complex, so its modulus is kept."""

    def reconstruct(self, kspace: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Record]:
        network = _load(self)
        task = self.source.config.masks.index(self.mask) if isinstance(self.source, Train) else 0
        images = network(ifft2c(kspace), mask, np.full(len(kspace), task)).numpy()
        return images, {"weight": abs(complex(network.weights()[task]))}


def _trained(job: Job) -> Train:
    return next(each for each in job.chain if isinstance(each, Train))


def _network(job: Job) -> "TrainingScript":
    """Meta-learning without task weights is the test script's."""
    from reproduce.released.network import TestScript, TrainingScript

    config = _trained(job).config
    script = (
        TestScript if (config.method, config.training.task_weights) == ("meta", "none") else TrainingScript
    )
    return script(config.network, len(config.masks), config.seed)


def _load(job: Job) -> "TrainingScript":
    network = _network(job)
    network.load(job.model_file)
    return network


def _masks(job: Job, *names: str) -> np.ndarray:
    return np.stack([draw_mask(name, job.data.config.crop, job.data.config.seed) for name in names])


def _timed(train: Callable[[], int]) -> Record:
    wall, cpu = time.monotonic(), time.process_time()
    gradients = train()
    times = {"seconds": time.monotonic() - wall, "cpu_seconds": time.process_time() - cpu}
    return times | {"slice_gradients": gradients}
