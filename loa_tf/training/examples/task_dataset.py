"""A `tf.data.Dataset` for `fit`, in which a task is any images under a mask."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf.files.masks import load_mask
from loa_tf.network.base import input_spec
from loa_tf.network.history import outside_graph
from loa_tf.physics.acquisition import acquire
from loa_tf.settings.options import argument


def task_dataset(
    tasks: Mapping[str, tuple[np.ndarray, np.ndarray | str | Path]],
    batch: int = 4,
    *,
    shuffle: bool = True,
    seed: int = 0,
) -> tf.data.Dataset:
    """Batches `(inputs, truth)` for `LOANet.fit`, each with slices of every task.

    k-space is simulated as in the paper: one coil, and no noise. An epoch is one pass over the largest task,
    in which the others repeat. Slices that hold only zeros are left out.

    Args:
        tasks: For each task's name, its real or complex images (n, H, W) and its mask: a spec such as
            "radial:20", a file, or an array (H, W). The loss is in the images' units, so scale them alike.
        batch: The slices of a batch. It is rounded up, so that each task has as many.
        shuffle: Take the slices in a new order in each epoch.
        seed: Fixes that order, and random masks.

    Returns:
        `inputs` is a dict of `kspace` (slices, 1, H, W), `mask` (slices, H, W) and `task`, which holds the
        names. `truth` is complex (slices, H, W). If the tasks differ in size, each of the two is a tuple with
        an entry for each size, and so is the network's output.
    """
    if not (isinstance(tasks, Mapping) and tasks):
        raise InputError('give each task by its name, as in {"t1": (images, "radial:20")}')
    batch, seed = argument("batch", batch), argument("seed", seed)
    sizes: dict[tuple, dict[str, tuple[np.ndarray, np.ndarray]]] = {}
    for name, task in tasks.items():
        images, mask = _checked(name, task, seed)
        sizes.setdefault(mask.shape, {})[str(name)] = images, mask
    count = max(len(images) for alike in sizes.values() for images, _ in alike.values())

    def of_one_size(places: tf.Tensor, alike: dict[str, tuple[np.ndarray, np.ndarray]]) -> tuple:
        def measured(a: dict[str, np.ndarray]) -> tuple:
            truth = np.concatenate([images[a["places"] % len(images)] for images, _ in alike.values()])
            masks = np.repeat([mask for _, mask in alike.values()], len(a["places"]), 0)
            return {"kspace": acquire(truth, masks).kspace, "mask": masks}, truth

        spec = input_spec("float32", "task", coils=False)
        like = {name: spec[name] for name in ("kspace", "mask")}, tf.TensorSpec((None,) * 3, tf.complex64)
        inputs, truth = outside_graph(measured, {"places": places}, like)
        return inputs | {"task": tf.repeat(list(alike), tf.size(places))}, truth

    @tf.autograph.experimental.do_not_convert
    def of_all_sizes(places: tf.Tensor) -> tuple:
        parts = [of_one_size(places, alike) for alike in sizes.values()]
        return parts[0] if len(parts) == 1 else tuple(zip(*parts, strict=True))

    places = tf.data.Dataset.range(count)
    places = places.shuffle(count, seed) if shuffle else places
    return places.batch(math.ceil(batch / len(tasks))).map(of_all_sizes)


def _checked(name: str, task: Any, seed: int) -> tuple[np.ndarray, np.ndarray]:
    if not (isinstance(task, tuple | list) and len(task) == 2):
        raise InputError(f'the task {name} must be a pair, such as (images, "radial:20")')
    images, mask = np.asarray(task[0]), task[1]
    if images.ndim != 3 or not np.issubdtype(images.dtype, np.number):
        raise InputError(f"the images of {name} must be numbers (n, H, W), not {images.dtype} {images.shape}")
    if not (np.isfinite(images).all() and images.any()):
        raise InputError(f"the images of {name} hold NaN or infinite values, or only zeros")
    mask = load_mask(str(mask), images.shape[1:], seed) if isinstance(mask, str | Path) else np.asarray(mask)
    if mask.shape != images.shape[1:] or not (np.isfinite(mask).all() and mask.any()):
        raise InputError(
            f"the mask of {name} has shape {mask.shape}; it needs its images' {images.shape[1:]}, and a point"
        )
    is_filled = images.any(axis=(1, 2))
    return images if is_filled.all() else images[is_filled], mask != 0
