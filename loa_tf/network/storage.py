"""Keras models to and from `.keras` files, which hold only JSON and weights."""

from pathlib import Path
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path
from loa_tf._support.runtime import keras
from loa_tf.models.files import read_model
from loa_tf.network.adaptable import AdaptableNet
from loa_tf.network.base import Network
from loa_tf.network.general import GeneralNet
from loa_tf.network.model import LOANet

NETWORKS: dict[str, Any] = {kind.FAMILY.network: kind for kind in (LOANet, GeneralNet, AdaptableNet)}


def load_model(model: str | Path, backend: str = "auto") -> Network:
    """Open a model as a `keras.Model`.

    Args:
        model: A `.keras` file, a run folder, or the name of a shipped model, such as general or t1. Of a
            saved `BilevelTrainer`, the network is taken.
        backend: What computes its prior: "fused" (the C kernel), "keras" (its layers), or "auto".
    """
    file = read_model(model)
    if (own := file.saved.get("regulariser")) and not keras.saving.get_registered_object(
        own["registered_name"]
    ):
        raise InputError(
            f"{file.path} has a regulariser of your own, {own['class_name']}; open it from Python, after the "
            "code that defines this class"
        )
    network = whole = NETWORKS[file.family.network].from_config(file.saved, backend)
    network.origin = file.name
    if file.is_in_trainer:
        whole = keras.Model()  # in the trainer's place, and with no use for its δ and λ
        whole.network, whole.built, whole.load_own_variables = network, True, lambda _: None
    try:
        whole.load_weights(file.path)
    except Exception as error:  # h5py, zipfile and Keras each have their own
        raise InputError(f"{file.path} is damaged: {error}") from error
    return network


def as_network(model: Network | str | Path, backend: str = "auto") -> Network:
    """A name or a path serves wherever a model does."""
    model = getattr(model, "network", model)  # of a trainer
    return model if isinstance(model, Network) else load_model(model, backend)


def save_model(model: Network | str | Path, path: str | Path, overwrite: bool = False) -> None:
    """Write a model to `path`, which ends in `.keras`. An existing file is replaced only with `overwrite`."""
    if Path(path).suffix != ".keras":
        raise InputError(f"{path}: a model's file name must end in .keras")
    with atomic_path(path, overwrite) as scratch:
        as_network(model).save(scratch)
