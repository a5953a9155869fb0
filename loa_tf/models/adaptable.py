"""Our variant `adaptable`: the paper's network, in which a task owns more than its weight.

A task's ω is a row: the paper's number, and then offsets to θ's step sizes, ε₀ and first kernel. A task from
a family of masks that the model was not trained on also owns offsets to the later kernels. With its offsets
added, each task has a network of the paper's, so the energy, Algorithm 1 and the proof are the same.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from loa_tf.models.base import Family, Layout, Model
from loa_tf.models.paper import PAPER, least_log_epsilon
from loa_tf.models.tasks import Task, TaskWeights
from loa_tf.physics.masks import mask_family
from loa_tf.settings.config import NetworkConfig

Shapes = dict[str, tuple[int, ...]]

PACE = 0.2  # an offset is this times its entry of ω, so that it learns more slowly than the task's weight


def owned(c: NetworkConfig) -> tuple[Shapes, Shapes]:
    """θ's variables, split into those to which every task has offsets, and the later kernels."""
    shapes = {name: shape for layer in PAPER.layout(c, ()).values() for name, shape in layer.items()}
    first = {name: shapes.pop(name) for name in ("log_alpha", "log_tau", "log_epsilon", "real 0", "imag 0")}
    return first, {name: shape for name, shape in shapes.items() if name not in ("omega", "stair")}


def row_shapes(c: NetworkConfig) -> Shapes:
    """The variables to which a row has offsets, in its order."""
    first, later = owned(c)
    return first | later


def width(shapes: Shapes) -> int:
    return sum(map(math.prod, shapes.values()))


def with_offsets(c: NetworkConfig, theta: Mapping[str, Any], row: Any, xp: Any = np) -> dict[str, Any]:
    """θ as a task has it. `row` is its ω followed by its later kernels, and `xp` NumPy or `keras.ops`."""
    own, start = {}, 1
    for name, shape in row_shapes(c).items():
        own[name] = theta[name] + PACE * xp.reshape(row[start : (start := start + math.prod(shape))], shape)
    return own | {"log_epsilon": xp.maximum(own["log_epsilon"], least_log_epsilon(c))}


def rows(omega: Any, kernels: Any, tasks: Sequence[Task], xp: Any = np) -> Any:
    """Each task's ω, followed by its offsets to the later kernels, or by zeros if it has none."""
    owners = np.eye(len(tasks))[:, [task.own_kernels for task in tasks]]
    return xp.concatenate([omega, xp.matmul(owners.astype(str(omega.dtype)), kernels)], 1)


def serving(tasks: Sequence[Task], family: str, ratio: float) -> list[int]:
    """The tasks that a mask draws on. Two tasks' own kernels do not mix, so of those the nearest serves."""
    if owners := [n for n, task in enumerate(tasks) if task.own_kernels and task.family == family]:
        return [min(owners[::-1], key=lambda n: abs(tasks[n].ratio - ratio))]  # the newest wins a tie
    others = [n for n, task in enumerate(tasks) if not task.own_kernels]
    return [n for n in others if tasks[n].family == family] or others


def row_for(table: np.ndarray, tasks: Sequence[Task], family: str, ratio: float) -> np.ndarray:
    """The row of a mask, interpolated over the logarithm of the ratio like the paper's task weight."""
    ratios, chosen = zip(
        *sorted({tasks[n].ratio: n for n in serving(tasks, family, ratio)}.items()), strict=True
    )
    at, *known = np.log(np.maximum([ratio, *ratios], 1e-12))
    shares = np.array([np.interp(at, known, one) for one in np.eye(len(chosen))], table.dtype)
    return shares @ table[list(chosen)]


def upright(theta: Mapping[str, np.ndarray], mask: np.ndarray) -> dict[str, np.ndarray]:
    """Own kernels are stored for a mask of columns. For one of rows they are transposed, in and out."""
    of_rows = mask_family(mask) == "cartesian" and mask.any(1).mean() < mask.any(0).mean()
    return {name: v.swapaxes(0, 1) if of_rows and np.ndim(v) == 4 else v for name, v in theta.items()}


class OwnWeights(TaskWeights):
    """A weight suits only the kernels that it was fitted with."""

    def choose(self, mask: np.ndarray, noise: float | None, coils: int) -> tuple[float, str]:
        suited = self.suited()
        chosen = serving([self.tasks[n] for n in suited], mask_family(mask), float(np.mean(mask)))
        return self.among([suited[n] for n in chosen], mask, noise, coils)


@dataclass(frozen=True, eq=False)
class Adaptable(Model):
    """Its own prior and steps are θ's alone. A reconstruction runs those of `for_mask`."""

    config: NetworkConfig
    variables: Mapping[str, np.ndarray] = field(default_factory=dict)
    fused: bool = True

    def theta_for(self, mask: np.ndarray) -> dict[str, np.ndarray]:
        w, suited, kind = self.variables, self.weights.suited(), (mask_family(mask), float(np.mean(mask)))
        tasks, table = (
            [self.weights.tasks[n] for n in suited],
            rows(w["omega"], w["kernels"], self.weights.tasks),
        )
        theta = with_offsets(self.config, w, row_for(table[suited], tasks, *kind))
        return upright(theta, mask) if tasks[serving(tasks, *kind)[0]].own_kernels else theta

    def for_mask(self, mask: np.ndarray) -> Model:
        own = PAPER.build(self.config, {**self.variables, **self.theta_for(mask)}, self.fused)
        return replace(
            own, weights=self.weights, recipe=self.recipe, card=self.card, dtype=self.dtype, label=self.label
        )


def _layout(c: NetworkConfig, tasks: Sequence[Task]) -> Layout:
    layers, (first, later) = PAPER.layout(c, tasks), owned(c)
    owners = sum(task.own_kernels for task in tasks)
    if owners == len(tasks):
        raise ValueError("it has none of the tasks that it was trained on")
    stair = {"kernels": (owners, width(later)), "stair": layers[""].pop("stair")}
    layers[""] |= {"omega": (len(tasks), 1 + width(first))} | stair
    return layers


def _build(c: NetworkConfig, w: dict[str, np.ndarray], fused: bool) -> Model:
    m = PAPER.build(c, w, fused)
    return Adaptable(m.prior, m.steps, m.schedule, m.recipe, OwnWeights(), c, variables=w, fused=fused)


def _describe(c: NetworkConfig) -> dict[str, str]:
    first, later = map(width, owned(c))
    return PAPER.describe(c) | {"a task owns": f"{1 + first} weights, and {later} more with its own kernels"}


ADAPTABLE = Family(
    "AdaptableNet", NetworkConfig(adaptable=True), PAPER.recipe, _layout, _build, _describe, PAPER.switches
)
