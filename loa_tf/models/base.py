"""A model is data: a prior, a step rule, a schedule for ε, a recipe of constants, and task weights."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import msgspec
import numpy as np

from loa_tf.models.schedules import Schedule
from loa_tf.models.tasks import Task, TaskWeights
from loa_tf.settings.config import Architecture
from loa_tf.settings.recipe import Recipe
from loa_tf.solver.algorithm import Rule, Step, run
from loa_tf.solver.energy import Energy
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.protocols import Prior
from loa_tf.solver.record import Solution, finish

PHASES_FOR_TOLERANCE = 1000  # the cap when only a tolerance is given
OWN_STOP = Stop()

Layout = dict[str, dict[str, tuple[int, ...]]]  # each layer's variables, in Keras' order


class Steps(Protocol):
    @property
    def trained(self) -> int:
        """The number of phases that have learned step sizes."""

    def begin(self, energy: Energy) -> Rule:
        """The rule for one run."""


@dataclass(frozen=True, eq=False)
class Model:
    """It runs on NumPy arrays, and without TensorFlow unless its prior is a Keras layer."""

    prior: Prior
    steps: Steps
    schedule: Schedule
    recipe: Recipe
    weights: TaskWeights
    config: Architecture  # the settings that it was built from
    card: dict[str, Any] = field(default_factory=dict)
    dtype: np.dtype = np.dtype(np.complex64)
    label: str = "unsaved model"  # see `files.label`

    @property
    def tasks(self) -> tuple[Task, ...]:
        return self.weights.tasks

    def energy(self, problem: Problem, weight: float) -> Energy:
        return Energy(problem.operator, problem.y, self.prior, weight / self.weights.unit)

    def descend(self, problem: Problem, weight: float, stop: Stop = OWN_STOP) -> Iterator[Step]:
        """Algorithm 1, phase by phase."""
        energy = self.energy(problem, weight)
        pixels = problem.images * math.prod(energy.zero_filled.shape[-2:])
        phases = int(stop.phases or 0) or (PHASES_FOR_TOLERANCE if stop.tolerance else self.schedule.phases)
        epsilon, constants = self.schedule(problem, pixels, phases)
        constants = constants._replace(gradient_tol=0.0, fall_tol=0.0) if any(stop) else constants
        start = energy.start(epsilon, problem.start)
        return run(energy, start, self.steps.begin(energy), constants, phases, stop.tolerance or 0.0)

    def solve(self, problem: Problem, weight: float, stop: Stop = OWN_STOP) -> Solution:
        return finish(self.descend(problem, weight, stop), problem)

    def weight_for(self, mask: np.ndarray, noise: float | None = None, coils: int = 1) -> tuple[float, str]:
        """The task weight for a slice, and a sentence that says where it came from."""
        return self.weights.choose(mask, noise, coils)

    def for_mask(self, mask: np.ndarray) -> "Model":
        """The model to run under this mask. The paper's tasks differ only in their weight."""
        return self

    def snapshot(self) -> Self:
        return self


class Trained(Protocol):
    """A `Model`, or a Keras model."""

    def snapshot(self) -> Model:
        """The model as it is now, in the form that reconstructs."""


class Family(NamedTuple):
    """The models of one prior. `files.FAMILIES` lists them."""

    network: str  # the Keras class that trains and saves them
    config: Architecture  # the default settings
    recipe: Recipe  # that of a new model, and of a file that has none
    layout: Callable[[Any, Sequence[Task]], Layout]
    build: Callable[[Any, dict[str, np.ndarray], bool], Model]  # from those variables, fused or not
    describe: Callable[[Any], dict[str, str]]  # the settings in words
    switches: tuple[str, ...] = ()  # the settings that tell it from other families with their type

    def has(self, settings: Architecture) -> bool:
        same = (getattr(settings, name) == getattr(self.config, name) for name in self.switches)
        return type(settings) is type(self.config) and all(same)

    def recipe_of(self, saved: dict[str, Any]) -> Recipe:
        """That in a Keras model's config."""
        recipe = msgspec.convert(saved["recipe"], Recipe) if "recipe" in saved else self.recipe
        if bool(recipe.pilot) != bool(self.recipe.pilot):
            raise ValueError(f"its recipe is not that of a {self.network}")
        return recipe
