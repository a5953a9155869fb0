"""From the name of a model or of a method to something that runs."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.models.base import Model, Trained
from loa_tf.models.files import read_model
from loa_tf.models.general import general_model
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.scan import Scan
from loa_tf.priors.backend import requested
from loa_tf.priors.classical import CLASSICAL
from loa_tf.recon.grappa import grappa
from loa_tf.settings.config import RidgeConfig
from loa_tf.settings.options import Options

DEFAULT_MODEL = "general"
HURRY = 2.0  # the factor on the tolerance under `--fast`


def zero_filled(scan: Scan, index: int) -> np.ndarray:
    """Filled the missing samples with zeros."""
    return scan.sampling(index).gridded(scan.kspace[index])


def by_grappa(scan: Scan, index: int) -> np.ndarray:
    """Filled the missing samples by GRAPPA, and any gap of partial Fourier by POCS."""
    if scan.trajectory is not None:
        raise InputError("GRAPPA needs a Cartesian scan, and this one has a trajectory")
    if scan.bands > 1 or scan.field_map is not None:
        raise InputError(f"GRAPPA takes neither {option('multiband')} nor {option('field_map')}")
    mask, reference = scan.sampling(index).mask, None if scan.calibration is None else scan.calibration[index]
    return ifft2c(grappa(mask * scan.kspace[index], mask, reference))


# Methods with no solver. Each gives the coil images of a slice, and its docstring is the note of its result.
DIRECT: dict[str, Callable[[Scan, int], np.ndarray]] = {"zero-filled": zero_filled, "grappa": by_grappa}
METHODS = ("learned", *DIRECT, *CLASSICAL)


def runnable(
    model: Trained | str | Path = DEFAULT_MODEL, method: str = "learned", backend: str = "auto"
) -> Model:
    """The model to run. A name or a path needs TensorFlow only under the Keras backend."""
    if method not in ("learned", *DIRECT, *CLASSICAL):
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    by_layers = requested(backend) == "keras"
    if method != "learned":  # a direct method has no prior, but may be asked for coil maps
        return general_model(RidgeConfig(), CLASSICAL.get(method, CLASSICAL["sense"]))
    if hasattr(model, "snapshot"):
        return model.snapshot()
    if not (by_layers or (file := read_model(model)).needs_keras):
        return file.model(backend)
    from loa_tf.network.storage import load_model

    return load_model(model, backend).snapshot()


def with_options(model: Model, options: Options) -> Model:
    """With the user's choices in place of its own."""
    recipe = model.recipe
    if options.three_d and not recipe.pilot:
        raise InputError(
            f"{option('three_d', True)} needs the general model; the paper's network takes single slices"
        )
    keeps = recipe.keeps_samples if options.keep_samples is None else options.keep_samples
    recipe = replace(
        recipe, keeps_samples=keeps, virtual_coils=int(options.virtual_coils or 0) or recipe.virtual_coils
    )
    return replace(
        model, recipe=recipe, schedule=model.schedule.hurried(HURRY) if options.fast else model.schedule
    )
