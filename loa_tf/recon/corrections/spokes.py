"""The spokes of a radial scan, and the values that two of them measure where they cross."""

from typing import NamedTuple

import numpy as np

from loa_tf.physics.coils.mixing import compression, mixed
from loa_tf.physics.scan import Scan

NEAR, FEWEST_NEAR = 32, 8  # the samples on either side of the centre that are used, and that are needed
STRAIGHT, CENTRAL = 0.05, 4.0  # samples by which those may miss an even line, and it may miss the centre
FINE, REACH = 16, 8  # a spoke is interpolated at this many places a sample, up to so many from its middle
MOST_SPOKES, FEWEST_SPOKES, MOST_COILS = 128, 7, 8
PARTNERS, SHALLOWEST = 3, 0.7  # for each spoke, and the largest cosine of the angle between the two
FEW = 32  # pairs for a rough search

_BASIS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])  # of symmetric matrices


class Spokes(NamedTuple):
    """For each of the scan's trajectories, in units that are alike along both axes if pixels are square."""

    near: np.ndarray  # the indices (paths, spokes, n) of the samples about each spoke's middle one
    middles: np.ndarray  # (paths, spokes, 2)
    steps: np.ndarray  # from one sample to the next, (paths, spokes, 2)
    scale: np.ndarray  # (2,): from the trajectory's units to these

    @property
    def directions(self) -> np.ndarray:
        return self.steps / np.linalg.norm(self.steps, axis=-1, keepdims=True)


class Crossings(NamedTuple):
    """Pairs of spokes. Under the delays s, they cross `places + slopes @ s` samples from their middles."""

    values: np.ndarray  # (spokes, fine places, C)
    pairs: np.ndarray  # (pairs, 2)
    places: np.ndarray  # (pairs, 2)
    slopes: np.ndarray  # (pairs, 2, 3)
    directions: np.ndarray  # (pairs, 2, 2)

    def few(self) -> "Crossings":
        return Crossings(self.values, *(part[:: 1 + len(part) // FEW] for part in self[1:]))

    def mismatch(self, delays: np.ndarray) -> np.ndarray:
        """The differences (..., pairs, C) under `Delays` (..., 5), as shares of the two values' norm."""
        places = self.places + np.inner(delays[..., :3], self.slopes)
        index, part = np.divmod(np.clip(FINE * (places + REACH), 0, 2 * FINE * REACH - 1e-3), 1)
        before, after = (self.values[self.pairs, index.astype(int) + n] for n in (0, 1))
        turns = np.exp(-1j * np.inner(delays[..., 3:], self.directions))
        both = (before + part[..., None] * (after - before)) * turns[..., None]
        norms = np.linalg.norm(both, axis=(-2, -1))[..., None]
        return (both[..., 0, :] - both[..., 1, :]) / np.maximum(norms, 1e-20)


def spokes_of(scan: Scan) -> Spokes | None:
    """None unless every readout runs through the centre, and is straight and evenly sampled about it."""
    if scan.trajectory is None:
        return None
    scale = max(scan.image_shape) / np.array(scan.image_shape)
    paths = scan.trajectory.reshape(-1, *scan.trajectory.shape[-3:])
    middle = np.einsum("...i,...i", paths, paths).argmin(-1)
    reach = min(NEAR, middle.min(), paths.shape[2] - 1 - middle.max())
    if reach < FEWEST_NEAR:
        return None
    offsets = np.arange(-reach, reach + 1)
    points = np.take_along_axis(paths, (middle[..., None] + offsets)[..., None], 2) * scale
    middles, steps = points[:, :, reach], (points[:, :, -1] - points[:, :, 0]) / (2 * reach)
    lengths = np.linalg.norm(steps, axis=-1)
    strays = np.abs(points - middles[:, :, None] - offsets[:, None] * steps[:, :, None]).max((2, 3))
    is_spoke = (strays < STRAIGHT * lengths) & (np.linalg.norm(middles, axis=-1) < CENTRAL * lengths)
    return Spokes(middle[..., None] + offsets, middles, steps, scale) if is_spoke.all() else None


def crossings(kspace: np.ndarray, spokes: Spokes, path: int) -> Crossings | None:
    """For samples (C, spokes, samples) along one of the paths. None if too few spokes cross steeply."""
    samples, directions = np.take_along_axis(kspace, spokes.near[path][None], 2), spokes.directions[path]
    by_angle = np.argsort(np.arctan2(*directions.T) % np.pi)
    measured = by_angle[samples.any(0).mean(1)[by_angle] > 0.9]
    used = measured[:: 1 + len(measured) // MOST_SPOKES]
    if len(used) < FEWEST_SPOKES:
        return None
    samples, directions = samples[:, used] / np.abs(samples).max(), directions[used]
    middles, steps = spokes.middles[path, used], spokes.steps[path, used]

    cosines = np.abs(directions @ directions.T)
    chosen = (cosines <= np.sort(cosines)[:, PARTNERS - 1, None]) & (cosines < SHALLOWEST)
    pairs = np.argwhere(np.triu(chosen | chosen.T))
    if len(pairs) < FEWEST_SPOKES:
        return None
    first, second = pairs.T
    inverse = np.linalg.inv(np.stack([steps[first], -steps[second]], -1))
    places = np.einsum("pij,pj->pi", inverse, middles[second] - middles[first])
    slopes = inverse @ np.einsum("bij,pj->pib", _BASIS, steps[second] - steps[first])

    samples = mixed(compression(samples.reshape(len(samples), -1), MOST_COILS), samples)
    fine, offsets = np.arange(-FINE * REACH, FINE * REACH + 1) / FINE, np.arange(samples.shape[2])
    values = np.sinc(fine[:, None] - offsets + offsets.mean()).astype(np.complex64) @ samples.transpose(
        1, 2, 0
    )
    return Crossings(values, pairs, places, slopes, directions[pairs])
