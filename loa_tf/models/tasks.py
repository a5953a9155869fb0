"""Tasks, and the choice of a task weight for a mask that a model has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from loa_tf.physics.masks import mask_family

M = TypeVar("M", bound=Any)

SAME_RATIO = 0.005  # masks are drawn to within half a point
NOISE_FLOOR = 1e-3  # less noise than this changes no weight
USUAL_WEIGHT = 0.25  # leaves room on both sides


@dataclass(frozen=True)
class Task:
    """Some images under a way of sampling. It owns one ω."""

    name: str
    family: str
    ratio: float  # the share of k-space that is measured
    noise: float = 0.0  # the deviation of complex k-space noise, for an image with a peak of 1
    coils: int = 1
    own_kernels: bool = False  # see `adaptable.py`
    contrast: str = ""  # of its images, unless they are all that the model was trained on


ANY_SCAN = Task("any", "any", 1.0)


@dataclass(frozen=True, eq=False)
class TaskWeights:
    """The paper's: sigmoid(ω) for each task."""

    tasks: tuple[Task, ...] = ()
    values: Sequence[float] | np.ndarray = ()
    contrast: str = ""  # of the images to come, if that is known
    unit: ClassVar[float] = 1.0  # the weight at which the prior counts once

    def suited(self) -> list[int]:
        """The tasks that are not of another contrast, if there are any. Those of this one come last."""
        own, plain = (
            [n for n, task in enumerate(self.tasks) if task.contrast == c] for c in (self.contrast, "")
        )
        return (self.contrast and plain + own) or list(range(len(self.tasks)))

    def choose(self, mask: np.ndarray, noise: float | None, coils: int) -> tuple[float, str]:
        return self.among(self.suited(), mask, noise, coils)

    def among(
        self, chosen: list[int], mask: np.ndarray, noise: float | None, coils: int
    ) -> tuple[float, str]:
        return choose_weight(
            [self.tasks[n] for n in chosen], [self.values[n] for n in chosen], mask, noise, coils
        )


class UsualWeight(TaskWeights):
    """The first task stands for any scan. Others come from adaptation, and serve scans of their own kind."""

    unit = USUAL_WEIGHT

    def choose(self, mask: np.ndarray, noise: float | None, coils: int) -> tuple[float, str]:
        kind = len(self.tasks) > 1 and (mask_family(mask), coils > 1)
        if fit := [n for n in self.suited() if (self.tasks[n].family, self.tasks[n].coils > 1) == kind]:
            return self.among(fit, mask, noise, coils)
        weight = float(self.values[0]) if self.tasks else USUAL_WEIGHT
        return weight, f"task weight {weight:.4f}, the usual one"


def for_contrast(model: M, contrast: str) -> M:
    """The `Model` for images of this contrast. Without one, the newest task that suits a mask serves."""
    return replace(model, weights=replace(model.weights, contrast=contrast))


def choose_weight(
    tasks: Sequence[Task],
    weights: Sequence[float] | np.ndarray,
    mask: np.ndarray,
    noise: float | None = None,
    coils: int = 1,
) -> tuple[float, str]:
    """A task weight for `mask`, and a sentence that says where it came from.

    The tasks narrow to those that also have one coil, or several, and then to the mask's family, each if any
    is left. Among them, log-weights are interpolated over the logarithms of the ratio and the noise, and held
    constant beyond the tasks' range.
    """
    ratio, family = float(np.mean(mask)), mask_family(mask)
    pool = [(task, float(weight)) for task, weight in zip(tasks, weights, strict=True)]
    pool = [(task, weight) for task, weight in pool if (task.coils > 1) == (coils > 1)] or pool
    pool = [(task, weight) for task, weight in pool if task.family == family] or pool
    levels = sorted({task.noise for task, _ in pool})
    seen = f"the mask is {family}-like and measures {ratio:.1%}"
    if len(levels) == 1:
        task, weight = min(pool[::-1], key=lambda pair: abs(pair[0].ratio - ratio))  # the newest wins a tie
        ratios = [task.ratio for task, _ in pool]
        if abs(task.ratio - ratio) <= SAME_RATIO or not min(ratios) < ratio < max(ratios):
            return weight, f"task weight {weight:.4f}, that of the nearest task, {task.name} ({seen})"
    elif noise is not None:
        seen += f", with noise of {noise:.2%} of the peak"

    by_level = [
        _interpolate(ratio, sorted((task.ratio, weight) for task, weight in pool if task.noise == level))
        for level in levels
    ]
    floored = [(level + NOISE_FLOOR, weight) for level, weight in zip(levels, by_level, strict=True)]
    weight = _interpolate((noise or 0.0) + NOISE_FLOOR, floored)
    families = " and ".join(sorted({task.family for task, _ in pool}))
    return weight, f"task weight {weight:.4f}, interpolated between the model's {families} tasks ({seen})"


def _interpolate(at: float, points: Sequence[tuple[float, float]]) -> float:
    logs = np.log(np.maximum(points, 1e-12))
    return float(np.exp(np.interp(np.log(max(at, 1e-12)), logs[:, 0], logs[:, 1])))
