"""Batches for the `general` model: small pieces of images, measured as many kinds of scanner would.

Scanners filter their images and drop the phase, so the pieces are made to look raw again. Each is cut from a
larger one in k-space, which gives sharp edges that ring, and it gets a phase on several scales.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from loa_tf._support.runtime import tf
from loa_tf.datasets.slices import SliceSet
from loa_tf.network.base import input_spec
from loa_tf.physics.acquisition import coil_maps
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.physics.phase import blurred, unit
from loa_tf.settings.config import AcquisitionConfig

SIDE = 64
ZOOM = (1.1, 2.4)  # pixels of the image to one of the piece
SPOT_RADII, SPOT_CONTRASTS = (0.8, 2.8), (0.04, 0.25)  # in pixels, and as shares of the image's peak


@dataclass(frozen=True)
class Patches:
    """A batch is a function of the seed and the round. Its noise lies within the given levels."""

    slices: SliceSet
    size: int
    acquisition: AcquisitionConfig
    seed: tuple[int, ...] = (0,)

    @property
    def spec(self) -> dict[str, tf.TensorSpec]:
        more = {
            "noise": tf.TensorSpec((None,), tf.float32),
            "truth": tf.TensorSpec((None,) * 3, tf.complex64),
        }
        return input_spec("float32", "task", coils=True) | more

    def __call__(self, round_: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng((*self.seed, 3, round_))
        coils = self.acquisition.coils[round_ % len(self.acquisition.coils)]
        scans = [self._scan(coils, rng) for _ in range(self.size)]
        return {
            name: np.array([scan[name] for scan in scans], spec.dtype.name)
            for name, spec in self.spec.items()
        }

    def _scan(self, coils: int, rng: np.random.Generator) -> dict[str, np.ndarray | float]:
        truth = piece(self.slices.take([int(rng.integers(len(self.slices)))])[0], self.acquisition.phase, rng)
        if self.acquisition.spots:
            truth = spotted(truth, int(rng.integers(self.acquisition.spots + 1)), rng)
        mask = random_mask(coils, rng)
        maps = coil_maps(truth.shape, coils, rng) if coils > 1 else np.ones((1, *truth.shape))
        least, most = (max(bound(self.acquisition.noise), 1e-4) for bound in (min, max))
        noise = _log_uniform(least, most, rng)
        white = rng.standard_normal((*maps.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
        kspace = mask * (fft2c(maps * truth) + noise * white)
        phase = unit((maps.conj() * blurred(kspace, rng.uniform(1.5, 3.5))).sum(0))
        scan = {"kspace": kspace, "mask": mask, "maps": maps * phase, "truth": truth * phase.conj()}
        return scan | {"noise": noise, "task": 0}


def piece(image: np.ndarray, phase: bool, rng: np.random.Generator) -> np.ndarray:
    """A complex piece of an image whose peak is 1. Its centre lies in the object."""
    side = 2 * round(SIDE * rng.uniform(*ZOOM) / 2)
    size = np.abs(image)
    row, column = rng.choice(np.argwhere(size >= 0.1 * size.max()))
    cut = np.rot90(np.pad(image, side // 2)[row : row + side, column : column + side], int(rng.integers(4)))
    cut = cut.T if rng.random() < 0.5 else cut
    edge = np.clip(np.minimum(np.arange(side), np.arange(side)[::-1]) / (side * rng.uniform(0.02, 0.1)), 0, 1)
    cut = unit(cut + 0j) * np.abs(cut) ** rng.uniform(0.75, 1.3) * np.outer(edge, edge)  # the edges wrap
    if phase and not np.iscomplexobj(image) and rng.random() < 0.9:
        cut = cut * np.exp(1j * _phase(np.abs(cut), rng))
    first = side // 2 - SIDE // 2
    return ifft2c(fft2c(cut)[first : first + SIDE, first : first + SIDE]) * SIDE / side


def spotted(image: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """With small round spots, brighter or darker. Anatomy alone has too few for a prior to learn from."""
    size, (rows, columns) = np.abs(image), np.indices(image.shape)
    for row, column in rng.choice(np.argwhere(size >= 0.2 * size.max()), count) + rng.random((count, 2)):
        disc = np.clip(rng.uniform(*SPOT_RADII) + 0.5 - np.hypot(rows - row, columns - column), 0, 1)
        size = np.maximum(size + rng.choice((-1, 1)) * _log_uniform(*SPOT_CONTRASTS, rng) * disc, 0)
    return size * unit(image)


def random_mask(coils: int, rng: np.random.Generator) -> np.ndarray:
    """Even lines, random lines, random points or spokes. More coils get fewer samples."""
    k = np.abs(np.arange(SIDE) - SIDE // 2 + 0.25) * 2 / SIDE
    centre = rng.uniform(0.06, 0.16)
    share = rng.uniform(0.22, 0.45) if coils == 1 else rng.uniform(0.18, 0.35)
    kind = rng.random()
    if kind < 0.15:
        return draw_mask(f"radial:{round(100 * share * rng.uniform(0.5, 1))}", (SIDE, SIDE))
    if kind < 0.55:
        radius, full = np.hypot(k, k[:, None]), np.maximum(k, k[:, None]) < centre
        share *= rng.uniform(0.55, 0.9)
    elif coils > 1 and kind < 0.88:
        every = rng.integers(2 + (coils > 4), 3 + min(coils // 3, 3))
        return np.tile((np.arange(SIDE) % every == rng.integers(every)) | (k < centre), (SIDE, 1))
    else:
        radius, full = k, k < centre
    keys = (
        rng.exponential(size=radius.shape) * (rng.uniform(0.08, 0.3) + radius) ** rng.uniform(1, 2.5) * ~full
    )
    return np.broadcast_to(keys <= np.quantile(keys, share), (SIDE, SIDE))


def _phase(size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Waves on three scales, and at times a step between tissues, as between fat and water."""
    phase = np.full(size.shape, rng.uniform(-np.pi, np.pi))
    for width, least, most in ((1, 0.1, 1.5), (3.5, 0.02, 0.4), (14, 0.005, 0.12)):
        field = blurred(rng.standard_normal((*size.shape, 2)).view(complex)[..., 0], width).real
        phase += _log_uniform(least, most, rng) * field / field.std()
    if rng.random() < 0.5:
        tissue = gaussian_filter(size, rng.uniform(0.7, 2))
        level = np.quantile(tissue, rng.uniform(0.4, 0.95)) + 1e-6
        step = rng.choice((-1, 1)) * _log_uniform(0.1, 2.5, rng)
        phase += step / 2 * np.tanh((tissue / level - 1) / rng.uniform(0.05, 0.4))
    return phase


def _log_uniform(least: float, most: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
