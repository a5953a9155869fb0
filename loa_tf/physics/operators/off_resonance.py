"""Off-resonance: a sample taken at time t carries exp(−2πi f t) from each pixel whose frequency is f.

That factor is nearly a sum of a few products, Σ_l u_l(t) c_l(f). So A = Σ_l u_l T c_l, for the transform T of
the same scan on resonance. This is time segmentation, with the segments that a singular value decomposition
finds best (Fessler et al., IEEE Trans. Signal Process. 53:3393, 2005).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from loa_tf.physics.operators.base import Transform

ERROR = 2e-3  # the share of a usual scan's samples that the segments may miss
POWER_STEPS, POWER_MARGIN = 8, 1.25  # for ‖A‖², which exceeds 1 where the field piles pixels up


class OffResonant(Transform):
    """`inner` under a `field` (H, W) in Hz. The `times`, in seconds, broadcast to its samples."""

    def __init__(self, inner: Transform, field: np.ndarray, times: np.ndarray) -> None:
        self.inner, self.field, self.times = inner, field, np.broadcast_to(times, inner.roots.shape)
        self.coverage, self.roots, self.points = inner.coverage, inner.roots, inner.points
        self.disagreement = inner.disagreement

    def forward(self, x: np.ndarray) -> np.ndarray:
        turn, us, cs = self._segments
        return turn * sum(u * self.inner.forward(c * x) for u, c in zip(us, cs, strict=True))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        turn, us, cs = self._segments
        y = turn.conj() * y
        return np.asarray(sum(c.conj() * self.inner.adjoint(u * y) for u, c in zip(us, cs, strict=True)))

    def convolve(self, images: np.ndarray) -> np.ndarray:
        cs = self._segments[2]
        return (cs.conj() * self._gram(cs * images[..., None, :, :])).sum(-3)

    def on_resonance(self, samples: np.ndarray) -> np.ndarray:
        change = self.inner.forward(self.gridded(samples) - self.inner.gridded(samples))
        return samples + change / np.where(self.roots > 0, self.roots, np.float32(1))

    @property
    def mask(self) -> np.ndarray:
        return self.inner.mask

    @cached_property
    def norm_bound(self) -> float:
        x = np.exp(2j * np.pi * np.random.default_rng(0).random(self.field.shape)).astype(np.complex64)
        for _ in range(POWER_STEPS):
            x = self.gram(x / (np.linalg.norm(x) or 1))
        return max(self.inner.norm_bound, float(POWER_MARGIN * np.linalg.norm(x)) ** 0.5)

    @cached_property
    def _gram(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.inner.blended_gram(self._segments[1])

    @cached_property
    def _segments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The turn of the middle frequency, and about that u (L, samples) and c (L, H, W). u is real.

        They are fitted at a few times and frequencies. A time counts by the signal that is usual at its
        samples, and a frequency by its pixels.
        """
        middle, measured = (self.field.max() + self.field.min()) / 2, self.roots > 0
        field, times = self.field - middle, self.times[measured]
        count = 32 + 8 * round(np.ptp(field) * (np.ptp(times) if times.size else 0))
        signal = self.roots / (2 + np.linalg.norm(self.points, axis=-1)) ** 1.25
        (f, by_f), (t, by_t) = (
            _binned(np.abs(field), None, count // 2),
            _binned(times, signal[measured], count),
        )

        def waves(times: np.ndarray) -> np.ndarray:
            angles = 2 * np.pi * times[..., None] * f
            return np.concatenate([by_f * np.cos(angles), by_f * np.sin(angles)], -1)

        left, sizes, right = np.linalg.svd(by_t[:, None] * waves(t), full_matrices=False)
        kept = np.cumsum(sizes[::-1] ** 2)[::-1] >= ERROR**2 * (sizes @ sizes)
        distinct, places = np.unique(np.where(measured, self.times, t[0]), return_inverse=True)
        us = (right[kept] @ waves(distinct).T / sizes[kept, None]).astype(np.float32)[:, places]
        start, fit = t.mean(), (by_t * left.T[kept]).astype(np.complex64)
        cs = np.tensordot(fit, _turns(np.multiply.outer(t - start, field)), 1) * _turns(start * field)
        return _turns(middle * self.times), us, cs


def _binned(values: np.ndarray, sizes: np.ndarray | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    """So many even steps over the values, and the norm of the `sizes` nearest to each. None is left empty."""
    steps = np.linspace(values.min(), values.max(), count) if values.size else np.zeros(count)
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, values.ravel())
    power = np.bincount(nearest, None if sizes is None else sizes**2, count)
    return steps, np.sqrt(power / (power.sum() or 1) + 1e-6)


def _turns(cycles: np.ndarray) -> np.ndarray:
    """exp(−2πi cycles), in single precision."""
    angles = (2 * np.pi * cycles).astype(np.float32)
    return np.cos(angles) - 1j * np.sin(angles)
