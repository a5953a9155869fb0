"""The energy of a block: one operator and one prior for all of its images."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from loa_tf.models.base import OWN_STOP, Model
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares
from loa_tf.physics.operators.coils import Coils
from loa_tf.physics.operators.stack import Stack
from loa_tf.priors.combined import Scaled, ThreePlanes
from loa_tf.priors.ridges.plain import plain_prior
from loa_tf.priors.series import SeriesPrior
from loa_tf.priors.soft_coils import SoftCoils
from loa_tf.recon.measurement import Measurement
from loa_tf.settings.recipe import CoilConstants, Recipe
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.record import Solution


class Sets(NamedTuple):
    """Those of a slice that are in use. The arrays are (sets, H, W)."""

    coils: Coils
    gains: np.ndarray  # 1, and t
    weights: np.ndarray  # of their Gaussian priors


class Joint:
    """The frames of adjacent slices, of which only one may be several.

    The solver's unknown z has each image, and then each second set's image u as u/t, with t = s/√(s² + σ²)
    for its spread s. Then its prior weighs 1 − t², and its curvature stays near 1.
    """

    def __init__(self, model: Model, slices: Sequence[Measurement]) -> None:
        self.slices = _in_one_unit(slices) if len(slices) > 1 else slices
        self.images = [(m, n) for m in self.slices for n in range(len(m.y))]
        self.sets = [sets for m in self.slices for sets in [_sets(m, model.recipe.coils)] * len(m.y)]
        operators = [m.samplings[n] @ sets.coils for (m, n), sets in zip(self.images, self.sets, strict=True)]
        self.stack, first = Stack(operators, [len(sets.gains) for sets in self.sets]), self.slices[0]
        y = first.y if len(slices) == 1 else np.concatenate([m.y for m in self.slices])
        start = self.stack.joined(self._start) if any(m.start is not None for m in slices) else None
        self.problem = Problem(self.stack, y, first.noise, start, len(self.images))

        model, c = model.for_mask(first.samplings[0].mask), model.recipe.series
        prior: Any = model.prior
        second: Any = plain_prior(model.dtype)
        phase = np.concatenate([m.phase for m in self.slices]) if first.phase is not None else None
        if len(first.y) == 1:
            prior = _for_the_centre(prior, first, model.recipe)
        if len(slices) > 1:
            prior = ThreePlanes(prior, len(slices))
        elif len(first.y) > 1:
            schedule = model.schedule.hurried(c.uncentred_tolerance if first.lacks_centre else c.tolerance)
            assert phase is not None and isinstance(schedule, DownToTheNoise)
            if first.is_sampled_alike:  # so is their aliasing, which only each frame's own prior removes
                c = replace(c, image_weight=c.alike_weight, least_fall=0.0)
            prior, second = SeriesPrior(prior, c, phase), Scaled(second, 1, c.second_weight)
            model = replace(model, schedule=replace(schedule, least_fall=c.least_fall))
        realness = [None if m.realness is None else m.realness[n] for m, n in self.images]
        weights = self.stack.joined(lambda image: self.sets[image].weights)
        self.model = replace(model, prior=SoftCoils(prior, second, weights, realness, phase))

    def solve(self, weight: float, stop: Stop = OWN_STOP) -> Solution:
        """Algorithm 1. `parts` takes each image's x out of the result."""
        return self.model.solve(self.problem, weight, stop)

    def parts(self, z: np.ndarray) -> list[np.ndarray]:
        """The x (sets, H, W) of each of `images`."""
        return [self.part(z, image) for image in range(len(self.images))]

    def part(self, z: np.ndarray, image: int) -> np.ndarray:
        return self.sets[image].gains * z[self.stack.planes[image]]

    def _start(self, image: int) -> np.ndarray:
        (m, n), gains = self.images[image], self.sets[image].gains
        x = np.zeros(gains.shape, m.y.dtype)
        if m.start is not None:
            x[: m.start.shape[1]] = m.start[n]
        return x / np.maximum(gains, 1e-6)


def _for_the_centre(prior: Any, m: Measurement, c: Recipe) -> Any:
    """Smooth errors are hardly measured outside the full centre, and there a bias passes for anatomy."""
    if hasattr(prior, "pulling") and (width := Centre.width_of(m.samplings[0].mask)) < c.wide_centre:
        prior = prior.pulling(width / c.wide_centre)
    return Scaled(prior, 1, c.uncentred_weight) if m.coils.outline is not None and m.lacks_centre else prior


def _sets(m: Measurement, c: CoilConstants) -> Sets:
    maps, spread = m.coils.maps, m.coils.spread
    gains = np.ones(maps[:, 0].shape, np.float32)
    if spread is None:
        return Sets(Coils(maps), gains, 0 * gains)
    variances = np.square(spread) + np.float32(1e-20)
    weights = m.noise**2 / (variances + m.noise**2)
    gains[1:], weights[0] = np.sqrt(1 - weights[1:]), np.minimum(weights[0], c.firmest)
    return Sets(Coils(maps * gains[:, None]), gains, weights)


def _in_one_unit(slices: Sequence[Measurement]) -> list[Measurement]:
    """Each was scaled to a peak of 1. Here they get their sizes back, and one noise."""
    sizes = np.array([_size(m) for m in slices])
    sizes /= sizes.max() or 1
    # Bright slices count most.
    noise = float(sizes @ (sizes * [m.noise for m in slices]) / (sizes.sum() or 1))
    noise = noise or slices[0].noise
    return [replace(m.scaled(size or 1), noise=noise) for m, size in zip(slices, sizes.tolist(), strict=True)]


def _size(m: Measurement) -> float:
    """What a pixel of 1 in the slice's x usually is in the scan's units, as a root sum of squares."""
    strength = root_sum_of_squares(mixed(m.coils.unmix, m.coils.maps[0, :, ::4, ::4]))
    return m.coils.unit * float(np.median(strength[strength > 0])) if m.y.any() and strength.any() else 0.0
