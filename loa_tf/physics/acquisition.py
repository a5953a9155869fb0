"""Simulated scans: y = P (F S x + n), with an optional phase on x, coil maps S and noise n."""

from dataclasses import dataclass

import numpy as np

from loa_tf.physics.fourier import fft2c


@dataclass(frozen=True)
class Acquisition:
    """What a scanner would measure, and the image that a perfect reconstruction gives."""

    kspace: np.ndarray  # (N, C, H, W), zero where it is not measured
    maps: np.ndarray | None  # (N, C, H, W), or None for one coil
    truth: np.ndarray  # (N, H, W)


def smooth_phase(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return exp(iφ): a random offset plus slow cosines, from nearly flat to a few turns across the image."""
    order = np.arange(5)
    rows, columns = (np.cos(np.pi * np.outer(order, (np.arange(side) + 0.5) / side)) for side in shape)
    weights = rng.uniform(0.2, 3) * rng.standard_normal((5, 5)) / (1 + order**2 + order[:, None] ** 2)
    return _unit(rows.T @ weights @ columns + rng.uniform(-np.pi, np.pi))


def coil_maps(shape: tuple[int, ...], coils: int, rng: np.random.Generator) -> np.ndarray:
    """Return the sensitivities (C, H, W) of loops on an uneven ring around the image, with Σ|S|² = 1."""
    y, x = (np.linspace(-1, 1, side, dtype=np.float32) for side in shape)
    angles = 2 * np.pi * (np.arange(coils) + rng.uniform() + rng.uniform(-0.2, 0.2, coils)) / coils
    loops = (rng.uniform(1.5, 1.9, coils) * np.exp(1j * angles)).astype(np.complex64)
    offset = x + 1j * y[:, None] - loops[:, None, None]
    falloff = np.abs(offset) ** -rng.uniform(2, 3.5)  # the field falls one power slower, as offset has one
    maps = offset * falloff * _unit(rng.uniform(-np.pi, np.pi, (coils, 1, 1)))
    return maps / np.linalg.norm(maps, axis=0)


def acquire(
    images: np.ndarray,
    masks: np.ndarray,
    *,
    phase: bool = False,
    noise: float | np.ndarray = 0.0,
    coils: int = 1,
    rng: np.random.Generator | None = None,
) -> Acquisition:
    """Measure images (N, H, W) under masks (H, W) or (N, H, W).

    `noise` is the deviation σ of complex Gaussian noise, E|n|² = σ², for all images or for each.
    Every image draws its own phase and maps. Without `rng` the draws are those of seed 0.
    """
    rng = rng or np.random.default_rng(0)
    truth = np.array(images, np.complex64)
    shape = truth.shape[-2:]
    if phase:
        truth *= np.stack([smooth_phase(shape, rng) for _ in truth])
    maps = np.stack([coil_maps(shape, coils, rng) for _ in truth]) if coils > 1 else None
    kspace = fft2c(truth[:, None] if maps is None else maps * truth[:, None])
    if np.any(noise):
        unit_noise = rng.standard_normal((*kspace.shape, 2), np.float32).view(np.complex64)[..., 0]
        kspace += np.reshape(noise / np.sqrt(2), (-1, 1, 1, 1)).astype(np.float32) * unit_noise
    return Acquisition(kspace * np.asarray(masks, bool)[..., None, :, :], maps, truth)


def _unit(angle: np.ndarray) -> np.ndarray:
    """exp(i angle) in single precision."""
    angle = angle.astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)
