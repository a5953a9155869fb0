"""Training batches. A batch is a function of the seed and the round, so a resumed run meets the same data."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from loa_tf._support.runtime import tf
from loa_tf.datasets.slices import SliceSet
from loa_tf.models.tasks import Task
from loa_tf.network.base import input_spec
from loa_tf.physics.acquisition import acquire
from loa_tf.settings.config import AcquisitionConfig

POWERS = 0.4  # the logarithm of the largest


class Stream(Protocol):
    """The batch of each round."""

    @property
    def size(self) -> int: ...

    @property
    def spec(self) -> dict[str, tf.TensorSpec]: ...

    def __call__(self, round_: int) -> dict[str, np.ndarray]: ...


@dataclass(frozen=True)
class Batches:
    """The tasks in turn, each with slices of its contrast in shuffled passes, measured by simulation."""

    slices: SliceSet
    tasks: Sequence[Task]
    masks: Sequence[np.ndarray]  # one for each task
    size: int
    acquisition: AcquisitionConfig = AcquisitionConfig()
    seed: tuple[int, ...] = (0,)
    mixed: bool = True  # or else a batch has one task, and the batches take turns
    vary: bool = False  # see `varied`

    @property
    def spec(self) -> dict[str, tf.TensorSpec]:
        coils = max(self.acquisition.coils) > 1
        return input_spec("float32", "task", coils) | {
            "truth": tf.TensorSpec((None, None, None), tf.complex64)
        }

    def __call__(self, round_: int) -> dict[str, np.ndarray]:
        places = np.arange(round_ * self.size, (round_ + 1) * self.size)
        rng = np.random.default_rng((*self.seed, 2, round_))
        coils = int(rng.choice(self.acquisition.coils))
        suited = np.array([index for index, task in enumerate(self.tasks) if task.coils == coils], np.int32)
        tasks, turns = len(suited), places if self.mixed else places // self.size
        task = suited[[_order((*self.seed, 1, n // tasks), tasks)[n % tasks] for n in turns]]
        images = np.stack(
            [self._slice(self._pools[index], int(n)) for index, n in zip(task, places, strict=True)]
        )
        if self.vary:
            images = np.stack([varied(each, rng) for each in images])
        mask = np.stack([self.masks[index] for index in task])
        scan = acquire(
            images,
            mask,
            phase=self.acquisition.phase,
            noise=np.array([self.tasks[index].noise for index in task]),
            coils=coils,
            rng=rng,
        )
        batch = {"kspace": scan.kspace, "mask": mask, "task": task, "truth": scan.truth}
        if "maps" in self.spec:
            batch["maps"] = np.ones_like(scan.kspace) if scan.maps is None else scan.maps
        return batch

    @functools.cached_property
    def _pools(self) -> list[SliceSet]:
        return [self.slices.of(task.contrast) for task in self.tasks]

    def _slice(self, pool: SliceSet, place: int) -> np.ndarray:
        return pool.take([_order((*self.seed, 0, place // len(pool)), len(pool))[place % len(pool)]])[0]


def varied(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A slice that might be another patient's: mirrored at random, and with its grey values to some power."""
    image = image[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    return np.sign(image) * np.abs(image) ** float(np.exp(rng.uniform(-POWERS, POWERS)))


def dataset(streams: Mapping[str, Stream], first: int, last: int) -> tf.data.Dataset:
    """Rounds `first` to `last` (not included), each a batch `(inputs, truth)`, or one from each stream.

    Raw scans have no true image, so their truth is the whole batch.
    """
    signature = tuple(stream.spec for stream in streams.values())

    def rounds() -> Iterator[tuple]:
        return (tuple(stream(n) for stream in streams.values()) for n in range(first, last))

    @tf.autograph.experimental.do_not_convert
    def paired(*batches: dict) -> tuple:
        pairs = tuple((batch, batch.get("truth", batch)) for batch in batches)
        return pairs if len(pairs) > 1 else pairs[0]

    generated = tf.data.Dataset.from_generator(rounds, output_signature=signature).map(paired)
    return generated.apply(tf.data.experimental.assert_cardinality(last - first)).prefetch(1)


@functools.lru_cache(maxsize=8)
def _order(seed: tuple[int, ...], count: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(count)
