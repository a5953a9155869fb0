"""Tracing a trainer takes seconds, so runs that differ only in seed, masks or data share one."""

import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from loa_tf.network.base import Network
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.raw_trainer import RawTrainer
from loa_tf.training.algorithms.thrifty import bilevel_trainer
from loa_tf.training.algorithms.trainer import Trainer, Values, assign, network_state, read
from loa_tf.training.devices.replicas import Replicas
from loa_tf.training.examples.batches import Stream
from loa_tf.training.plan import Plan

_idle: dict[tuple, tuple[Trainer, Values]] = {}  # the last trainer, with its first values


def borrow_trainer(plan: Plan, network: Network, replicas: Replicas) -> AbstractContextManager[Trainer]:
    """A trainer at round 0, whose own network has the weights of `network`."""
    kind: type[Trainer] = RawTrainer if plan.config.raw.use else Trainer
    if plan.config.method == "meta":
        kind = bilevel_trainer(plan.training)
    return borrow(kind, network, plan.training, plan.streams["train"], replicas)


@contextmanager
def borrow(
    kind: type[Trainer], network: Network, training: TrainingConfig, stream: Stream, replicas: Replicas
) -> Iterator[Trainer]:
    """The same, of this kind and for this stream's batches."""
    sizes = network.config, network.backend, network.dtype, len(network.tasks)
    learned = [variable.trainable for variable in network.theta]
    key = (
        kind,
        *sizes,
        *learned,
        network.regulariser.is_stock or object(),
        training,
        *stream.spec,
        replicas.strategy,
    )
    if idle := _idle.pop(key, None):
        trainer, start = idle
    else:
        _idle.clear()
        gc.collect()  # graphs hold cycles
        trainer = kind.of(network.like(network.tasks), training, replicas)
        start = read(trainer.state())
    assign(trainer.state(), start | read(network_state(network)))
    try:
        yield trainer
    finally:
        _idle[key] = trainer, start
