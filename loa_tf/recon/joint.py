"""The energy of a block: one operator and one prior for all of its images."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loa_tf.models.base import OWN_STOP, Model
from loa_tf.models.schedules import DownToTheNoise
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares
from loa_tf.physics.operators.stack import Stack
from loa_tf.priors.combined import ThreePlanes
from loa_tf.priors.ridges.plain import plain_prior
from loa_tf.priors.series import SeriesPrior
from loa_tf.priors.soft_coils import SoftCoils
from loa_tf.recon.measurement import Measurement
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.record import Solution

IDLE = 0.05  # a second set that is nowhere this free, against the noise, does nothing and is left out


class Joint:
    """The frames of adjacent slices, of which only one may be several.

    The solver's unknown z has each image without its slow phase. A second set's image u is t·z, with
    t = s/√(s² + σ²) for its spread s. Then its prior weighs 1 − t², and its curvature stays near 1.
    """

    def __init__(self, model: Model, slices: Sequence[Measurement]) -> None:
        self.slices = _in_one_unit(slices) if len(slices) > 1 else slices
        self.images = [(m, n) for m in self.slices for n in range(len(m.y))]
        noise, first = self.slices[0].noise, self.slices[0]
        sets = {id(m): _gains_and_weights(m, model.dtype) for m in self.slices}
        gains = [
            sets[id(m)][0] if m.phase is None else np.concatenate([m.phase[n, None], sets[id(m)][0][1:]])
            for m, n in self.images
        ]
        operators = [m.samplings[n] @ m.coils.sets[len(sets[id(m)][0]) - 1] for m, n in self.images]
        self.stack = Stack(operators, gains)

        def start(image: int) -> np.ndarray:
            (m, n), t = self.images[image], gains[image]
            x = np.zeros_like(t)
            if m.start is not None:
                x[: m.start.shape[1]] = m.start[n, : len(t)]
            return x * t.conj() / np.maximum(np.abs(t) ** 2, 1e-12)

        y = first.y if len(slices) == 1 else np.concatenate([m.y for m in self.slices])
        begin = self.stack.joined(start) if any(m.start is not None for m in slices) else None
        self.problem = Problem(self.stack, y, noise, begin, len(self.images))

        model = model.for_mask(first.samplings[0].mask)
        prior: Any = model.prior
        if len(slices) > 1:
            prior = ThreePlanes(prior, len(slices))
        elif len(first.y) > 1 and first.phase is not None:
            prior = SeriesPrior(prior, model.recipe.series, first.phase)
            c, hurried = model.recipe.series, model.schedule.hurried(model.recipe.series.tolerance)
            assert isinstance(hurried, DownToTheNoise)
            model = replace(model, schedule=replace(hurried, least_fall=c.least_fall, halvings=c.halvings))
        realness = [None if m.realness is None else m.realness[n] for m, n in self.images]
        weights = self.stack.joined(lambda image: sets[id(self.images[image][0])][1])
        self.model = replace(model, prior=SoftCoils(prior, plain_prior(model.dtype), weights, realness))

    def solve(self, weight: float, stop: Stop = OWN_STOP) -> Solution:
        """Algorithm 1. `parts` takes each image's x out of the result."""
        return self.model.solve(self.problem, weight, stop)

    def parts(self, z: np.ndarray) -> list[np.ndarray]:
        """The x (sets, H, W) of each of `images`."""
        return [self.stack.part(z, image) for image in range(len(self.images))]


def _gains_and_weights(m: Measurement, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Of each set that is in use, (sets, H, W)."""
    gains = np.ones(m.coils.maps[:, 0].shape, dtype)
    if m.coils.spread is None:
        return gains, np.zeros(gains.shape, np.float32)
    support, spread = np.square(m.coils.spread) + np.float32(1e-20)
    free = spread / (spread + m.noise**2)
    gains[1], sets = np.sqrt(free), 1 + int(free.max() > IDLE)
    return gains[:sets], np.stack([np.minimum(1, m.noise**2 / support), 1 - free])[:sets]


def _in_one_unit(slices: Sequence[Measurement]) -> list[Measurement]:
    """Each was scaled to a peak of 1. Here they get their sizes back, and one noise."""
    sizes = np.array([_size(m) for m in slices])
    sizes /= sizes.max() or 1
    noise = float(
        sizes @ (sizes * [m.noise for m in slices]) / (sizes.sum() or 1)
    )  # bright slices count most
    noise = noise or slices[0].noise
    return [replace(m.scaled(size or 1), noise=noise) for m, size in zip(slices, sizes.tolist(), strict=True)]


def _size(m: Measurement) -> float:
    """What a pixel of 1 in the slice's x usually is in the scan's units, as a root sum of squares."""
    strength = root_sum_of_squares(mixed(m.coils.unmix, m.coils.maps[0, :, ::4, ::4]))
    return m.coils.unit * float(np.median(strength[strength > 0])) if m.y.any() and strength.any() else 0.0
