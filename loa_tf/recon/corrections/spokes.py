"""The spokes of a radial scan, and how well one image explains them about the centre of k-space.

There the spokes crowd, so about a hundred waves must fit hundreds of samples. For the spokes' samples
y_m, at the points k_m + S·step_m, the fit is

    min over x and h of   Σ_m ‖h_m y_m − F(k_m + S·step_m) x‖² + λ‖x‖² + μ‖h − 1‖²,   with mean(h) = 1.

Each spoke has a complex gain h_m of its own. The gains take up drift, fading, the approach to steady state
and the phase of eddy currents, whatever their course, so that none of these can pass for a delay S.
"""

from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import compression, mixed
from loa_tf.physics.scan import Scan

REACH = 4  # the samples on either side of the centre that are fitted, if the object fills the readout's field
MOST_BEND, MOST_MISS = 0.05, 4.0  # in samples: of a spoke from an even line, and of that from the centre
FEWEST_SPOKES, MOST_SPOKES, MOST_COILS = 7, 32, 6
PROFILE_REACH, PROFILE_FLOOR, LEAST_WIDTH = 24, 1e-4, 0.4  # for the object's width
LEAST_MISFIT = 1e-6  # keeps the fit of noiseless samples well posed

SYMMETRIC = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])  # S = delays · SYMMETRIC
_PIXELS = np.mgrid[-REACH - 2 : REACH + 3, -REACH - 2 : REACH + 3].reshape(2, -1) / (REACH + 2)
_DISC = _PIXELS[:, np.hypot(*_PIXELS) < 1.1]


class Spokes(NamedTuple):
    """For each of the scan's trajectories, in units that are alike along both axes if pixels are square."""

    points: np.ndarray  # (paths, spokes, samples, 2)
    middles: np.ndarray  # the index of each spoke's most central sample, (paths, spokes)
    steps: np.ndarray  # from one sample to the next, (paths, spokes, 2)
    scale: np.ndarray  # (2,): from the trajectory's units to these


class Fit(NamedTuple):
    misfit: float  # the share of the samples' energy that is left
    gains: np.ndarray  # h
    change: np.ndarray  # of the delays, by a step of Gauss and Newton's method


class Centre(NamedTuple):
    """Spokes of one slice that are spread over all angles. Lengths are in samples."""

    samples: np.ndarray  # (spokes, samples, C)
    numbers: np.ndarray  # of the spokes in the scan
    points: np.ndarray
    middles: np.ndarray
    steps: np.ndarray
    width: float  # of the object, as a share of the field that a readout sees

    def fit(self, delays: np.ndarray, misfit: float, gain_variance: float) -> Fit:
        """`misfit` and `gain_variance` are what is expected, and give λ and μ."""
        y, points = self._about_centre(delays)
        count, length, _ = y.shape
        pixels = np.pi * self.width * _DISC
        angles = points @ pixels - np.pi / 4
        waves = np.cos(angles).reshape(count * length, -1)  # Hartley's: real, and as good as F
        ridge = misfit * waves.shape[1] * np.eye(waves.shape[1])
        root = np.linalg.inv(np.linalg.cholesky(waves.T @ waves + ridge)).T
        basis = waves @ root  # the best x gives the samples basis basisᵀ h y

        seen = basis.reshape(count, length, -1).mT @ y
        overlaps, energies = np.tensordot(seen.conj(), seen, ((1, 2), (1, 2))), np.sum(abs(y) ** 2, (1, 2))
        stiffness = misfit / (length * gain_variance)
        inverse = np.linalg.inv(np.diag(energies + stiffness) - overlaps)
        pull = inverse.sum(1)
        gains, inverse = pull / pull.mean(), inverse - np.outer(pull, pull.conj()) / pull.sum()
        image = np.tensordot(gains, seen, 1)
        residual = (gains[:, None, None] * y).reshape(len(basis), -1) - basis @ image

        moves = (self.steps @ SYMMETRIC @ pixels)[:, :, None]
        slopes = (-np.sin(angles) * moves).reshape(3, *waves.shape) @ (root @ image)
        unexplained = slopes - basis @ (basis.T @ slopes)  # by a change of the image
        shared = np.sum(y.conj() * unexplained.reshape(3, *y.shape), (2, 3))  # with a change of the gains
        curvature = (
            np.tensordot(slopes.conj(), unexplained, ((1, 2), (1, 2))) - shared.conj() @ inverse @ shared.T
        )
        change = np.linalg.solve(
            curvature.real + misfit * np.eye(3), np.tensordot(slopes.conj(), residual).real
        )
        free_share = 1 - np.sum(basis**2) / len(basis)
        left = np.sum(abs(residual) ** 2) / (abs(gains) ** 2 @ energies) / free_share
        return Fit(max(left, LEAST_MISFIT), gains, change)

    def _about_centre(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples about the centre under these delays, with a mean norm of 1, and their places."""
        shifts, last = self.steps @ np.tensordot(delays, SYMMETRIC, 1), self.samples.shape[1] - 1
        reach = min(round(REACH / self.width), last // 2)
        nearest = self.middles - np.rint(np.sum(shifts * self.steps, 1)).astype(int)
        middles = np.clip(nearest, reach, last - reach)
        y, points = _around(self.samples, middles, reach), _around(self.points, middles, reach)
        return y * len(y) ** 0.5 / np.linalg.norm(y), points + shifts[:, None]


def spokes_of(scan: Scan) -> Spokes | None:
    """None unless every readout runs through the centre, and is straight and evenly sampled about it."""
    if scan.trajectory is None:
        return None
    scale = (max(scan.image_shape) / np.array(scan.image_shape)).astype(np.float32)
    points = scan.trajectory.reshape(-1, *scan.trajectory.shape[-3:]) * scale
    middles = np.einsum("...i,...i", points, points).argmin(-1)
    if middles.min() < REACH or middles.max() + REACH >= points.shape[2]:
        return None
    near = _around(points, middles, REACH)
    steps = (near[:, :, -1] - near[:, :, 0]) / (2 * REACH)
    lengths, misses = np.linalg.norm([steps, near[:, :, REACH]], axis=-1)
    bends = np.abs(np.diff(near, axis=2) - steps[:, :, None]).max((2, 3))
    is_spoke = (bends < MOST_BEND * lengths) & (misses < MOST_MISS * lengths)
    return Spokes(points, middles, steps, scale) if is_spoke.all() else None


def centre_of(kspace: np.ndarray, spokes: Spokes, path: int) -> Centre | None:
    """For samples (C, spokes, samples) along one of the paths. None if too few spokes were measured."""
    points, middles, steps = (part[path] for part in spokes[:3])
    near = _around(kspace.transpose(1, 2, 0), middles, REACH)
    measured = np.flatnonzero(np.all(near.any(2), axis=1))
    if len(measured) < FEWEST_SPOKES:
        return None
    used = measured[_chosen(np.arctan2(*steps[measured].T))]
    start = int(kspace[:, used].any((0, 1)).argmax())  # a partial echo may begin with zeros
    mixing = compression(near.reshape(-1, len(kspace)).T, MOST_COILS)
    samples = mixed(mixing, kspace[:, used, start:]).transpose(1, 2, 0).astype(complex)
    middles, length = middles[used] - start, np.linalg.norm(steps, axis=1).mean(dtype=float)
    points, steps = points[used, start:] / length, steps[used] / length
    return Centre(samples, used, points, middles, steps, _width(samples, middles))


def _chosen(angles: np.ndarray) -> np.ndarray:
    """Some of the last spokes that point all ways. The shorter their time, the less the object changes."""

    def gap(count: int) -> float:
        return np.diff(turn := np.sort(angles[-count:]), append=turn[0] + 2 * np.pi).max()

    count = MOST_SPOKES
    while gap(count) > max(1.02 * gap(len(angles)), np.pi / 8):
        count *= 2
    by_angle = np.argsort(angles[-count:] % np.pi) + max(0, len(angles) - count)
    return by_angle[np.linspace(0, len(by_angle) - 1, min(len(by_angle), MOST_SPOKES)).astype(int)]


def _width(samples: np.ndarray, middles: np.ndarray) -> float:
    """The share of the readout's field, about its middle, outside which all projections are dark."""
    reach = PROFILE_REACH
    near = _around(np.pad(samples, [(0, 0), (reach, reach), (0, 0)]), middles + reach, reach)
    profile = np.sum(np.abs(np.fft.fft(near * np.hanning(near.shape[1])[:, None], axis=1)) ** 2, (0, 2))
    bright = np.fft.fftfreq(len(profile))[profile > PROFILE_FLOOR * profile.max()]
    return max(2 * np.abs(bright).max(), LEAST_WIDTH)


def _around(values: np.ndarray, middles: np.ndarray, reach: int) -> np.ndarray:
    """Of `values` (..., samples, n), those within `reach` of each spoke's sample in `middles` (...)."""
    return np.take_along_axis(values, (middles[..., None] + np.arange(-reach, reach + 1))[..., None], -2)
