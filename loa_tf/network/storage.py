"""Keras models to and from `.keras` files, which hold only JSON and weights."""

from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path
from loa_tf.models.files import SHIPPED, read_model, shipped_models
from loa_tf.network.base import Network
from loa_tf.network.general import GeneralNet
from loa_tf.network.model import LOANet
from loa_tf.settings.config import RidgeConfig

__all__ = ["SHIPPED", "load_model", "save_model", "shipped_models"]


def load_model(model: str | Path, backend: str = "auto") -> Network:
    """Open a model as a `keras.Model`.

    Args:
        model: A `.keras` file, a run folder, or the name of a shipped model: general, t1, t2 or scanner.
        backend: What computes its prior: "fused" (the C kernel), "keras" (its layers), or "auto".
    """
    file = read_model(model)
    kind: type = GeneralNet if isinstance(file.config, RidgeConfig) else LOANet
    network = kind(file.config, file.tasks, backend=backend, dtype=file.dtype)
    network.card.update(file.card)
    try:
        network.load_weights(file.path)
    except Exception as error:  # h5py, zipfile and Keras each have their own
        raise InputError(f"{file.path} is damaged: {error}") from error
    return network


def save_model(model: Network, path: str | Path, overwrite: bool = False) -> None:
    """Write a model to `path`, which ends in `.keras`. An existing file is replaced only with `overwrite`."""
    if Path(path).suffix != ".keras":
        raise InputError(f"{path}: a model's file name must end in .keras")
    with atomic_path(path, overwrite) as scratch:
        model.save(scratch)
