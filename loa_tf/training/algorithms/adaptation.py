"""Adaptation to a new mask: θ stays as it is, and the new task's ω is fitted."""

import math
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np
from tqdm import tqdm

from loa_tf._support.runtime import keras, tf
from loa_tf.datasets.slices import SliceSet
from loa_tf.models.adaptable import owned
from loa_tf.models.tasks import Task
from loa_tf.network.adaptable import AdaptableNet, by_name
from loa_tf.network.base import Network, logit
from loa_tf.network.general import GeneralNet
from loa_tf.recon.evaluation import evaluate
from loa_tf.recon.holdout import minimise
from loa_tf.settings.config import AdaptationConfig
from loa_tf.settings.config_file import from_dict
from loa_tf.training.algorithms.trainer import Trainer, assign, network_state, read
from loa_tf.training.devices.replicas import Replicas
from loa_tf.training.examples.batches import Batches, dataset
from loa_tf.training.plan import load_task
from loa_tf.training.runs.callbacks import DivergenceError
from loa_tf.training.runs.reuse import borrow

HIGHEST_START = 0.95  # above it the sigmoid is too flat to leave
SEARCH_SLICES = 8
KNOWN_FAMILY = 0.15  # of an adaptable model's epochs and rate: in a family it knows, it starts near the end


class Adapter(Trainer):
    """A trainer that never steps on θ."""

    def step_theta(self, gradient: Sequence[tf.Tensor]) -> None:
        pass


class OffsetAdapter(Trainer):
    """A trainer that never steps on the later kernels, which the tasks of an adaptable model share."""

    def step_theta(self, gradient: Sequence[tf.Tensor]) -> None:
        shared = {id(by_name(self.network)[name]) for name in owned(self.network.config)[1]}
        pairs = zip(gradient, self.network.theta, strict=False)
        self.optimizer.apply_gradients([pair for pair in pairs if id(pair[1]) not in shared])
        self.network.constrain()


@dataclass(frozen=True)
class Fit:
    """What an adaptation is given."""

    spec: str
    task: Task
    mask: np.ndarray
    slices: SliceSet
    config: AdaptationConfig
    seed: int
    progress: bool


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
    adapted, gradients = _adapted(model, Fit(mask, task, sampled, slices, config, seed, progress))
    adapted.card.setdefault("adaptations", {})[task.name] = {
        "weight": float(adapted.task_weights[[each.name for each in adapted.tasks].index(task.name)]),
        "seconds": time.monotonic() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "slice_gradients": gradients,
    }
    return adapted


@singledispatch
def _adapted(model: Network, fit: Fit) -> tuple[Network, int]:
    """The model with the task, and the slice gradients that this took. The paper's way is Adam on one ω."""
    network, start = model.like([fit.task]), model.snapshot().weight_for(fit.mask)[0]
    omega = np.array([logit(min(start, HIGHEST_START))])
    assign(network_state(network), read(network_state(model)) | {"omega": omega})
    gradients = _descend(Adapter, network, model, fit)
    return model.with_task(fit.task, float(network.task_weights[0])), gradients


@_adapted.register
def _by_search(model: GeneralNet, fit: Fit) -> tuple[Network, int]:
    """One weight suits any scan, so its optimum is broad."""
    few = fit.slices.spread(min(fit.config.slices, SEARCH_SLICES))
    weight = minimise(
        lambda w: -evaluate(model, fit.spec, few, seed=fit.seed, weight=w).scores.psnr.mean(),
        model.snapshot().weight_for(fit.mask)[0],
    )
    return model.with_task(fit.task, weight), 0


@_adapted.register
def _by_offsets(model: AdaptableNet, fit: Fit) -> tuple[Network, int]:
    """The task's own network is trained, and how far it moves from θ is what the task owns."""
    is_new = all(task.own_kernels or task.family != fit.task.family for task in model.tasks)
    network, c = model.alone(replace(fit.task, own_kernels=is_new), fit.mask), fit.config
    if not is_new:
        c = replace(
            c, epochs=math.ceil(KNOWN_FAMILY * c.epochs), learning_rate=KNOWN_FAMILY * c.learning_rate
        )
    gradients = _descend(Trainer if is_new else OffsetAdapter, network, model, replace(fit, config=c))
    return model.joined(network, fit.mask), gradients


def _descend(kind: type[Trainer], network: Network, model: Network, fit: Fit) -> int:
    """Train a network of one task under the loss that trained `model`, and return the slice gradients."""
    c, slices = fit.config, fit.slices.spread(fit.config.slices)
    rounds = math.ceil(c.epochs * len(slices) / c.batch)
    schedule = replace(
        from_dict(model.card.get("config", {})).training,
        rounds=(rounds,),
        learning_rate=c.learning_rate,
        final_learning_rate=c.final_learning_rate,
        omega_rate_factor=1.0,
        task_weights="each",
    )
    batches = Batches(slices, [fit.task], [fit.mask], c.batch, seed=(fit.seed,), vary=c.vary)
    title, interval = f"Adapting to {fit.task.name}", 0.5 if sys.stderr.isatty() else 30
    with (
        tqdm(desc=title, total=rounds, disable=not fit.progress, mininterval=interval) as bar,
        borrow(kind, network, schedule, batches, Replicas()) as trainer,
    ):
        tick = keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: bar.update())
        trainer.fit(dataset({"train": batches}, 0, rounds), callbacks=[tick], shuffle=False, verbose=0)
        values = read(network_state(trainer.network))
    assign(network_state(network), values)
    weight = float(network.task_weights[0])
    if not (weight > 0 and all(np.isfinite(each).all() for each in values.values())):
        raise DivergenceError(
            f"the weight of {fit.task.name} became {weight}; lower adaptation.learning_rate"
        )
    return rounds * c.batch
