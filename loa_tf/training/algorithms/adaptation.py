"""Adaptation to a new task: θ stays as it is, and the new task's ω is fitted."""

import math
import time
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from loa_tf._support.progress import bar
from loa_tf._support.runtime import keras
from loa_tf.datasets.slices import SliceSet
from loa_tf.models.adaptable import owned
from loa_tf.models.tasks import Task, for_contrast
from loa_tf.network.adaptable import AdaptableNet, by_name
from loa_tf.network.base import Network, logit
from loa_tf.network.general import GeneralNet
from loa_tf.recon.evaluation import evaluate
from loa_tf.recon.holdout import minimise
from loa_tf.settings.config import AdaptationConfig
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.tasks import split_task
from loa_tf.training.algorithms.optimizers import Cosine
from loa_tf.training.algorithms.trainer import Trainer, assign, network_state, read
from loa_tf.training.devices.replicas import Replicas
from loa_tf.training.examples.batches import Batches, dataset
from loa_tf.training.plan import load_task
from loa_tf.training.runs.callbacks import DivergenceError
from loa_tf.training.runs.reuse import borrow

HIGHEST_START = 0.95  # above it the sigmoid is too flat to leave
SEARCH_SLICES = 8
KNOWN_FAMILY = 0.15  # of an adaptable model's epochs and rate: in a family it knows, it starts near the end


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

    def start(self, model: Network) -> float:
        """The weight that the task would get without it."""
        return for_contrast(model.snapshot(), self.task.contrast).weight_for(self.mask)[0]


def adapt(
    model: Network,
    mask: str,
    slices: SliceSet,
    config: AdaptationConfig,
    *,
    seed: int = 0,
    progress: bool = True,
) -> Network:
    """A copy of `model` with a task for `mask`, or for `contrast:mask`, fitted on some of `slices`."""
    wall, cpu = time.monotonic(), time.process_time()
    task, sampled = load_task(mask, slices.shape, seed)
    adapted, gradients = _adapted(
        model, Fit(split_task(mask)[1], task, sampled, slices.of(task.contrast), config, seed, progress)
    )
    adapted.card.setdefault("adaptations", {}).pop(task.name, None)  # the newest comes last
    adapted.card["adaptations"][task.name] = {
        "weight": float(adapted.task_weights[[each.name for each in adapted.tasks].index(task.name)]),
        "seconds": time.monotonic() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "slice_gradients": gradients,
    }
    return adapted


@singledispatch
def _adapted(model: Network, fit: Fit) -> tuple[Network, int]:
    """The model with the task, and the slice gradients that this took. The paper's way is Adam on one ω."""
    network = model.like([fit.task])
    network.omega.assign([logit(min(fit.start(model), HIGHEST_START))])
    gradients = _descend(network, network.theta, model, fit)
    return model.with_task(fit.task, float(network.task_weights[0])), gradients


@_adapted.register
def _by_search(model: GeneralNet, fit: Fit) -> tuple[Network, int]:
    """One weight suits any scan, so its optimum is broad."""
    few = fit.slices.spread(min(fit.config.slices, SEARCH_SLICES))
    weight = minimise(
        lambda w: -evaluate(model, fit.spec, few, seed=fit.seed, weight=w).scores.psnr.mean(),
        fit.start(model),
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
    shared = [] if is_new else [by_name(network)[name] for name in owned(network.config)[1]]
    gradients = _descend(network, shared, model, replace(fit, config=c))
    return model.joined(network, fit.mask), gradients


def _descend(network: Network, frozen: list[keras.Variable], model: Network, fit: Fit) -> int:
    """Train a network of one task under the loss that trained `model`, and return the slice gradients."""
    for variable in frozen:
        variable.trainable = False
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
    with (
        bar(f"Adapting to {fit.task.name}", rounds, fit.progress) as shown,
        borrow(Trainer, network, schedule, batches, Replicas()) as trainer,
    ):
        tick = keras.callbacks.LambdaCallback(on_train_batch_end=lambda batch, logs: shown.update())
        trainer.fit(
            dataset({"train": batches}, 0, rounds), callbacks=[Cosine(), tick], shuffle=False, verbose=0
        )
        values = read(network_state(trainer.network))
    assign(network_state(network), values)
    weight = float(network.task_weights[0])
    if not (weight > 0 and all(np.isfinite(each).all() for each in values.values())):
        raise DivergenceError(
            f"the weight of {fit.task.name} became {weight}; lower adaptation.learning_rate"
        )
    return rounds * c.batch
