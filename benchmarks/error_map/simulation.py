"""Scans drawn at random from magnitude images, with the faults of real ones: slices, spokes and series."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.simulated_series import KINDS
from loa_tf import draw_mask, draw_trajectory, read_image
from loa_tf.physics.acquisition import smooth_phase
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.nufft import Nufft

COILS = (1, 1, 1, 2, 4, 8, 8, 12, 16)
PATTERNS = ("even", "even", "cartesian", "poisson", "points", "radial")
NOISE = (0.002, 0.06)  # of the peak

Rng = np.random.Generator


class Simulated(NamedTuple):
    kspace: np.ndarray  # (frames, coils, H, W), fully sampled
    clean: np.ndarray  # the same without its noise
    mask: np.ndarray  # what was measured of it, or roughly that off the grid
    arguments: dict[str, Any]  # of `reconstruct`


def one_slice(folder: Path, seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    kspace, clean = _scan(folder, seed, rng, 160, COILS)
    coils, *shape = kspace.shape[1:]
    pattern = str(rng.choice(PATTERNS[2 * (coils == 1) :]))
    mask = _mask(pattern, _log_uniform(2, 10 if coils > 2 else 7, rng), tuple(shape), rng)
    _middle(mask, (12, 12))[...] |= coils > 1
    return Simulated(kspace, clean, mask, {"kspace": kspace * mask, "mask": mask})


def off_grid(folder: Path, seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    kspace, clean = _scan(folder, seed, rng, 112, (1, 4, 8))
    shape, spec = kspace.shape[2:], rng.choice(["spokes:24", "spokes:40", "spokes:64", "spiral:12"])
    points = draw_trajectory(str(spec), shape)
    samples = Nufft(points, shape).forward(ifft2c(kspace[0]))[None]
    mask = np.zeros(shape, bool)
    mask[*((points.reshape(-1, 2).round().astype(int) + np.array(shape) // 2) % shape).T] = True
    return Simulated(kspace, clean, mask, {"kspace": samples, "trajectory": points, "shape": shape})


def series(folder: Path, seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    kspace, clean = _scan(folder, seed, rng, 88, (1, 1, 4), frames := int(rng.integers(3, 13)))
    pattern, factor = str(rng.choice(["cartesian", "cartesian", "points"])), _log_uniform(2.5, 6, rng)
    masks = np.stack([_mask(pattern, factor, kspace.shape[2:], rng) for _ in range(frames)])
    _middle(masks, (10, 10))[...] = True
    masks[:] = masks if seed % 3 else masks[0]
    arguments = {"kspace": (kspace * masks[:, None])[:, None], "mask": masks}
    return Simulated(kspace, clean, masks[:, None], arguments)


def even_lines(shape: tuple[int, ...], every: int, centre: int = 24) -> np.ndarray:
    column = np.arange(shape[1]) - shape[1] // 2
    return np.tile((column % every == 0) | (abs(column + 0.5) < centre / 2), (shape[0], 1))


def _scan(
    folder: Path, seed: int, rng: Rng, longest: int, coil_counts: tuple[int, ...], frames: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """With noise and without. It is the middle of a finer image's k-space, as a real scan is."""
    files = sorted(folder.glob("*.nii.gz"))
    stack = read_image(files[seed % len(files)]).data
    image = _middle(stack[rng.integers(2, len(stack) - 2)], (min(stack.shape[1:]) * 5 // 4,) * 2)
    share = min(rng.uniform(0.4, 0.75), longest / max(image.shape))
    shape = tuple(int(share * side) // 8 * 8 for side in image.shape)
    if frames > 1:  # the kinds of series count in pixels of about the scan's size
        image, share = np.abs(ifft2c(_middle(fft2c(image), tuple(side * 5 // 4 for side in shape)))), 0.8

    def field(width: float) -> np.ndarray:
        waves = gaussian_filter(rng.standard_normal(image.shape), width / share, mode="wrap")
        return rng.uniform(0, 0.25) * waves / waves.std()

    coils = int(rng.choice(coil_counts))
    images = (
        list(KINDS.values())[seed % len(KINDS)](image / image.max(), frames, rng)
        if frames > 1
        else image[None]
    )
    images = images * smooth_phase(image.shape, rng) * np.exp(1j * field(rng.uniform(2, 6)) + field(25))
    clean = _middle(fft2c((_loops(image.shape, coils, rng) * images[:, None]).astype(np.complex64)), shape)
    clean /= np.linalg.norm(ifft2c(clean), axis=1).max()
    if rng.uniform() < 0.3:  # slight motion
        clean *= np.exp(1j * rng.uniform(0, 0.02) * rng.standard_normal(shape[1]))

    coupling = np.eye(coils) + rng.uniform(0, 0.6) * _complex((coils, coils), rng) / coils**0.5
    coupling *= _log_uniform(*NOISE, rng) * coils**0.5 / np.linalg.norm(coupling)
    noise = np.einsum("cd,fdhw->fchw", coupling, _complex(clean.shape, rng))
    return (clean + noise).astype(np.complex64), clean


def _mask(pattern: str, factor: float, shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    if pattern == "even":
        return even_lines(shape, round(factor), rng.choice([16, 24]))
    if pattern == "points":
        rows, columns = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
        keys = rng.exponential(size=shape) * (0.15 + np.hypot(rows, columns)) ** 2
        return keys <= np.quantile(keys, 1 / factor)
    return draw_mask(f"{pattern}:{100 / factor:.0f}", shape, int(rng.integers(1000)))


def _loops(shape: tuple[int, ...], coils: int, rng: Rng) -> np.ndarray:
    """The sensitivities of a ring of loops, which may be a tight one, with Σ|S|² = 1."""
    if coils == 1:
        return np.ones((1, *shape))
    rows, columns = (np.linspace(-1, 1, side) for side in shape)
    turns = (np.arange(coils) + rng.uniform() + rng.uniform(-0.2, 0.2, coils)) / coils
    offset = columns + 1j * rows[:, None] - rng.uniform(1, 1.8) * np.exp(2j * np.pi * turns)[:, None, None]
    maps = (offset + 0.3 * _complex((coils, 1, 1), rng)) / (abs(offset) ** 2 + 0.1) ** rng.uniform(1, 1.8)
    return maps / np.linalg.norm(maps, axis=0)


def _middle(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = (
        slice(max(n // 2 - m // 2, 0), n // 2 + m // 2) for n, m in zip(array.shape[-2:], shape, strict=True)
    )
    return array[..., rows, columns]


def _complex(shape: tuple[int, ...], rng: Rng) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def _log_uniform(low: float, high: float, rng: Rng) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
