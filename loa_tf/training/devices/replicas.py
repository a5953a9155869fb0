"""Sharing each batch among the replicas of a `tf.distribute` strategy.

The variables stay ordinary, and only gradients are computed on the replicas. Every process then takes the
same step from the same sums, so Algorithm 2's loops and tests need to know nothing of them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from loa_tf._support.runtime import tf

T = TypeVar("T")

LOST = (tf.errors.UnavailableError, tf.errors.AbortedError, tf.errors.CancelledError)


class Replicas:
    """The replicas of `strategy`. Without one, this process is the only replica and the chief."""

    def __init__(self, strategy: tf.distribute.Strategy | None = None) -> None:
        self.strategy = strategy or tf.distribute.get_strategy()
        self.count = self.strategy.num_replicas_in_sync
        self.alone = self.count == len(self.strategy.extended.worker_devices) if strategy else True
        self.is_chief = self.alone or self.strategy.extended.should_checkpoint

    def sum(self, work: Callable[[Any], T], batch: Any) -> T:
        """Add up `work` over the replicas' parts of `batch`."""
        if self.count == 1:
            return work(batch)

        @tf.autograph.experimental.do_not_convert
        def on_replica() -> T:
            own = tf.distribute.get_replica_context().replica_id_in_sync_group
            return self.all_reduce(work(tf.nest.map_structure(lambda each: each[own :: self.count], batch)))

        return self.strategy.experimental_local_results(self.strategy.run(on_replica))[0]

    def all_reduce(self, own: T) -> T:
        """Inside `sum`: the sums of these tensors over the replicas, as constants, sent as one message."""
        own = tf.nest.map_structure(tf.stop_gradient, own)
        if self.count == 1:
            return own
        tensors = tf.nest.flatten(own)
        message = tf.concat([tf.cast(tf.reshape(tensor, [-1]), tf.float64) for tensor in tensors], 0)
        message = tf.distribute.get_replica_context().all_reduce("SUM", message)
        pieces = zip(tf.split(message, [tf.size(tensor) for tensor in tensors]), tensors, strict=True)
        sums = [tf.cast(tf.reshape(piece, tf.shape(like)), like.dtype) for piece, like in pieces]
        return tf.nest.pack_sequence_as(own, sums)

    def total(self, own: Any) -> np.ndarray:
        """Between steps: the sum of a number or an array over the processes. All of them must call it."""
        own = np.asarray(own, float)
        return own if self.alone else self.strategy.reduce("SUM", tf.identity(own), axis=None).numpy()

    def from_chief(self, compute: Callable[[], bytes]) -> bytes:
        """What `compute` returns on the chief, which alone calls it."""
        if self.alone:
            return compute()
        content = np.frombuffer(compute() if self.is_chief else b"", np.uint8)
        padded = np.pad(content, (0, int(self.total(content.size)) - content.size))
        return self.total(padded).astype(np.uint8).tobytes()

    @contextmanager
    def watch(self) -> Iterator[None]:
        """Turn the loss of another process into an `OSError`."""
        try:
            yield
        except LOST as error:
            if self.alone:
                raise
            raise ConnectionError(
                "another worker has stopped; start all workers again, and they go on from the last checkpoint"
            ) from error
