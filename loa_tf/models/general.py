"""The `general` model: Algorithm 1 with quasi-Newton steps, on a prior whose scale is the noise's."""

from collections.abc import Sequence

import numpy as np

from loa_tf.models.base import Family, Layout, Model
from loa_tf.models.minimiser import Minimising, by_spectrum
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.models.tasks import Task, UsualWeight
from loa_tf.priors.ridges.arrays import RidgePrior, bounded, shapes
from loa_tf.settings.config import RidgeConfig
from loa_tf.settings.recipe import Recipe
from loa_tf.solver.protocols import Prior


def general_model(c: RidgeConfig, prior: Prior) -> Model:
    """It takes any prior that has a `spectrum`, a classical one too."""
    steps = Minimising(by_spectrum, lambda epsilon: 10 * epsilon, c.adjoint_steps, c.adjoint_damping)
    return Model(prior, steps, DownToTheNoise(c), Recipe(), UsualWeight(), c)


def _layout(c: RidgeConfig, tasks: Sequence[Task]) -> Layout:
    return {"": {"omega": (len(tasks),), "stair": ()}, "layers/ridges": shapes(c)}


def _build(c: RidgeConfig, w: dict[str, np.ndarray], fused: bool) -> Model:
    return general_model(c, RidgePrior(**bounded(c, w), fused=fused))


def _describe(c: RidgeConfig) -> dict[str, str]:
    size = 2 * c.radius + 1
    return {
        "phases": f"until the image settles, at most {c.phases}",
        "network": f"{2 * c.filters} filters of {size}x{size}, {c.groups} groups, {c.experts} experts",
    }


GENERAL = Family("GeneralNet", RidgeConfig(), Recipe(), _layout, _build, _describe)
