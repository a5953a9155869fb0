"""Draws from the posterior about a minimiser of φ, by a short Langevin walk.

Under complex noise of deviation σ the posterior is exp(−2φ/σ²). The prior was trained for its minimiser, and
its tails are too heavy for that to be a density. So the walk samples the colder exp(−2φ/τσ²), and its
deviations are divided by √τ. As τ falls this becomes Laplace's approximation, with covariance σ²H⁻¹/2 for φ's
Hessian H. It takes only ∇φ, so it serves any operator and prior. `reference.py` samples the same density
exactly.
"""

from typing import Any

import numpy as np

from loa_tf.settings.recipe import PosteriorConstants


def walk(energy: Any, noise: float, x: np.ndarray, phases: int, c: PosteriorConstants) -> list[np.ndarray]:
    """Where else the image might lie, less the minimiser x.

    This is the BAOAB scheme (Leimkuhler and Matthews, 2013), whose positions are exact for a Gaussian.
    A minimiser that took many `phases` to reach has directions of little curvature, and gets a longer walk.
    """
    rng, gap = np.random.default_rng(0), int(np.clip(phases // 4, *c.gaps))
    curvature = energy.operator.norm_bound**2 + energy.weight * energy.prior.spectrum(x.shape[-2:]).max()
    step, speed = c.step / float(curvature) ** 0.5, noise * (c.cold / 2) ** 0.5

    def kick(variance: float) -> np.ndarray:
        """Uniform numbers are the fastest to draw, and their sum over the steps is Gaussian."""
        parts = rng.random((*x.shape, 2), np.float32) - 0.5
        return parts.view(np.complex64)[..., 0] * (speed * (12 * variance) ** 0.5)

    def slope(z: np.ndarray) -> np.ndarray:
        return energy.operator.gram(z) + energy.weight * energy.prior(z, noise)[1]

    rest = slope(x)  # less this, the slope is ∇φ, and exactly zero at x
    moved, velocity = np.zeros_like(x), kick(2)  # half of the first motion turns into position
    deviations = []
    for draw in range(c.draws):
        for _ in range(gap if draw else c.settling + gap):
            velocity -= step * (slope(x + moved) - rest)
            shaken = c.momentum * velocity + kick(1 - c.momentum**2)
            moved += step / 2 * (velocity + shaken)
            velocity = shaken
        deviations.append(moved / c.cold**0.5)
    return deviations
