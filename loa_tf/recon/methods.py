"""From the name of a model or of a method to something that runs."""

from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.models.base import Model, Trained
from loa_tf.models.files import open_model
from loa_tf.models.general import general_model
from loa_tf.priors.backend import requested
from loa_tf.priors.classical import CLASSICAL
from loa_tf.settings.config import RidgeConfig

DEFAULT_MODEL = "general"
METHODS = ("learned", "zero-filled", *CLASSICAL)


def runnable(
    model: Trained | str | Path = DEFAULT_MODEL, method: str = "learned", backend: str = "auto"
) -> Model:
    """The model to run. A name or a path needs TensorFlow only under the Keras backend."""
    if method not in ("learned", "zero-filled", *CLASSICAL):
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    by_layers = requested(backend) == "keras"
    if method != "learned":  # zero-filling has no prior, but SENSE gives it coil maps
        return general_model(RidgeConfig(), CLASSICAL.get(method, CLASSICAL["sense"]))
    if hasattr(model, "snapshot"):
        return model.snapshot()
    if not by_layers:
        return open_model(model, backend)
    from loa_tf.network.storage import load_model

    return load_model(model, backend).snapshot()
