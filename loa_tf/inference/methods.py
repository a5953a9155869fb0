"""From the name of a model or of a method to something that runs."""

from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.models.base import Model, Trained
from loa_tf.models.files import open_model
from loa_tf.models.general import GeneralModel, SpectralPrior
from loa_tf.priors.backend import requested
from loa_tf.priors.classical import Tikhonov, TotalVariation
from loa_tf.settings.config import RidgeConfig

DEFAULT_MODEL = "general"
METHODS = ("learned", "zero-filled", "sense", "tv")
CLASSICAL: dict[str, SpectralPrior] = {"sense": Tikhonov(), "tv": TotalVariation()}


def runnable(
    model: Trained | str | Path = DEFAULT_MODEL, method: str = "learned", backend: str = "auto"
) -> Model:
    """The model to run. A name or a path needs TensorFlow only under the Keras backend."""
    if method in CLASSICAL:
        return GeneralModel(prior=CLASSICAL[method], plain=CLASSICAL[method], config=RidgeConfig())
    if method != "learned":
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    if not isinstance(model, str | Path):
        return model.snapshot()
    if requested(backend) != "keras":
        return open_model(model, backend)
    from loa_tf.network.storage import load_model

    return load_model(model, backend).snapshot()
