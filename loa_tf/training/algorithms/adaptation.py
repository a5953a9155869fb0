"""Adaptation to a new mask: θ stays as it is, and the new task's ω is fitted."""

import math
import sys
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from loa_tf._support.runtime import keras, tf
from loa_tf.datasets.slices import SliceSet
from loa_tf.inference.evaluation import evaluate
from loa_tf.inference.holdout import minimise
from loa_tf.models.tasks import Task
from loa_tf.network.base import Network, logit
from loa_tf.settings.config import AcquisitionConfig, AdaptationConfig
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.regimes import regime_of
from loa_tf.training.algorithms.trainer import Trainer, assign, network_state, read
from loa_tf.training.examples.batches import Batches, dataset
from loa_tf.training.plan import load_task
from loa_tf.training.runs.callbacks import DivergenceError

HIGHEST_START = 0.95  # above it the sigmoid is too flat to leave
SEARCH_SLICES = 8


class Adapter(Trainer):
    """A trainer that never steps on θ."""

    def step_theta(self, gradient: Sequence[tf.Tensor]) -> None:
        pass


def adapt(
    model: Network,
    mask: str,
    slices: SliceSet,
    config: AdaptationConfig,
    *,
    seed: int = 0,
    progress: bool = True,
) -> Network:
    """A copy of `model` with a task for `mask`, fitted on some of `slices` under its own loss."""
    wall, cpu = time.monotonic(), time.process_time()
    task, sampled = load_task(mask, slices.shape, seed)
    start, _ = model.snapshot().weight_for(sampled)
    if not regime_of(model.config).has_tasks:  # one weight suits any scan, so its optimum is broad
        few = slices.spread(min(config.slices, SEARCH_SLICES))
        weight = minimise(
            lambda w: -evaluate(model, mask, few, seed=seed, weight=w).scores.psnr.mean(), start
        )
        gradients = 0
    else:
        weight, gradients = _descend(
            model, task, sampled, start, slices.spread(config.slices), config, seed, progress
        )
    if not weight > 0:
        raise DivergenceError(f"the weight of {task.name} became {weight}; lower adaptation.learning_rate")
    adapted = model.with_task(task, weight)
    adapted.card.setdefault("adaptations", {})[task.name] = {
        "weight": weight,
        "seconds": time.monotonic() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "slice_gradients": gradients,
    }
    return adapted


def _descend(
    model: Network,
    task: Task,
    sampled: np.ndarray,
    start: float,
    slices: SliceSet,
    config: AdaptationConfig,
    seed: int,
    progress: bool,
) -> tuple[float, int]:
    """The weight that Adam reaches from `start`, and the slice gradients that it took."""
    network = model.like([task])
    omega = np.array([logit(min(start, HIGHEST_START))])
    assign(network_state(network), read(network_state(model)) | {"omega": omega})

    rounds = math.ceil(config.epochs * len(slices) / config.batch)
    schedule = replace(
        from_dict(model.card.get("config", {})).training,
        rounds=(rounds,),
        learning_rate=config.learning_rate,
        final_learning_rate=config.final_learning_rate,
        omega_rate_factor=1.0,
        task_weights="each",
    )
    batches = Batches(slices, [task], [sampled], config.batch, AcquisitionConfig(), (seed,))
    interval = 0.5 if sys.stderr.isatty() else 30
    with tqdm(
        desc=f"Adapting to {task.name}", total=rounds, disable=not progress, mininterval=interval
    ) as bar:
        tick = keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: bar.update())
        Adapter(network, schedule).fit(
            dataset({"train": batches}, 0, rounds), callbacks=[tick], shuffle=False, verbose=0
        )

    return float(network.task_weights[0]), rounds * config.batch
