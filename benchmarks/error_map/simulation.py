"""Fully sampled scans and their masks, drawn from magnitude images, with the faults of real ones."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from loa_tf import draw_mask, read_image
from loa_tf.physics.acquisition import smooth_phase
from loa_tf.physics.fourier import fft2c, ifft2c

LONGEST = 160  # side of a scan
COILS = (1, 1, 1, 2, 4, 8, 8, 12, 16)
PATTERNS = ("even", "even", "cartesian", "poisson", "points", "radial")
NOISE = (0.002, 0.06)  # of the peak


class Simulated(NamedTuple):
    kspace: np.ndarray  # (coils, H, W), fully sampled
    clean: np.ndarray  # the same without its noise
    mask: np.ndarray
    pattern: str


def simulated(folder: Path, seed: int) -> Simulated:
    """The scan is the middle of a finer image's k-space, as a real one is, with detail up to its edge."""
    rng, files = np.random.default_rng(seed), sorted(folder.glob("*.nii.gz"))
    stack = read_image(files[seed % len(files)]).data
    image = _middle(stack[rng.integers(2, len(stack) - 2)], [min(stack.shape[1:]) * 5 // 4] * 2)
    share = min(rng.uniform(0.4, 0.75), LONGEST / max(image.shape))
    shape = tuple(int(share * side) // 8 * 8 for side in image.shape)

    def field(width: float) -> np.ndarray:
        waves = gaussian_filter(rng.standard_normal(image.shape), width / share, mode="wrap")
        return rng.uniform(0, 0.25) * waves / waves.std()

    coils = int(rng.choice(COILS))
    image = image * smooth_phase(image.shape, rng) * np.exp(1j * field(rng.uniform(2, 6)) + field(25))
    clean = _middle(fft2c((_loops(image.shape, coils, rng) * image).astype(np.complex64)), shape)
    clean /= np.linalg.norm(ifft2c(clean), axis=0).max()
    if rng.uniform() < 0.3:  # slight motion
        clean *= np.exp(1j * rng.uniform(0, 0.02) * rng.standard_normal(shape[1]))

    coupling = np.eye(coils) + rng.uniform(0, 0.6) * _complex((coils, coils), rng) / coils**0.5
    coupling *= _log_uniform(*NOISE, rng) * coils**0.5 / np.linalg.norm(coupling)
    kspace = (clean + np.tensordot(coupling, _complex(clean.shape, rng), 1)).astype(np.complex64)
    pattern = str(rng.choice(PATTERNS[2 * (coils == 1) :]))
    mask = _mask(pattern, _log_uniform(2, 10 if coils > 2 else 7, rng), shape, rng)
    _middle(mask, (12, 12))[...] |= coils > 1
    return Simulated(kspace, clean, mask, pattern)


def even_lines(shape: tuple[int, ...], every: int, centre: int = 24) -> np.ndarray:
    column = np.arange(shape[1]) - shape[1] // 2
    return np.tile((column % every == 0) | (abs(column + 0.5) < centre / 2), (shape[0], 1))


def _mask(pattern: str, factor: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if pattern == "even":
        return even_lines(shape, round(factor), rng.choice([16, 24]))
    if pattern == "points":
        rows, columns = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
        keys = rng.exponential(size=shape) * (0.15 + np.hypot(rows, columns)) ** 2
        return keys <= np.quantile(keys, 1 / factor)
    return draw_mask(f"{pattern}:{100 / factor:.0f}", shape, int(rng.integers(1000)))


def _loops(shape: tuple[int, ...], coils: int, rng: np.random.Generator) -> np.ndarray:
    """The sensitivities of a ring of loops, which may be a tight one, with Σ|S|² = 1."""
    if coils == 1:
        return np.ones((1, *shape))
    rows, columns = (np.linspace(-1, 1, side) for side in shape)
    turns = (np.arange(coils) + rng.uniform() + rng.uniform(-0.2, 0.2, coils)) / coils
    offset = columns + 1j * rows[:, None] - rng.uniform(1, 1.8) * np.exp(2j * np.pi * turns)[:, None, None]
    maps = (offset + 0.3 * _complex((coils, 1, 1), rng)) / (abs(offset) ** 2 + 0.1) ** rng.uniform(1, 1.8)
    return maps / np.linalg.norm(maps, axis=0)


def _middle(array: np.ndarray, shape: tuple[int, ...] | list[int]) -> np.ndarray:
    cuts = (
        slice(max(n // 2 - m // 2, 0), n // 2 + m // 2) for n, m in zip(array.shape[-2:], shape, strict=True)
    )
    return array[..., *cuts]


def _complex(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
