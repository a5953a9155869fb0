"""Series simulated from magnitude images: decay with off-resonance and fat, recovery, motion, contrasts."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.special import expit

Rng = np.random.Generator


def field(shape: tuple[int, ...], length: float, rng: Rng) -> np.ndarray:
    """A random field of unit variance, with features of `length` pixels."""
    values = gaussian_filter(rng.standard_normal(shape), length, mode="wrap")
    return values / values.std()


def tissue(image: np.ndarray, rng: Rng) -> np.ndarray:
    """A property between 0 and 1, which shares the image's edges and varies a little on its own."""
    by_brightness = np.interp(gaussian_filter(image, 0.5), np.linspace(0, 1, 5), rng.normal(0, 1.2, 5))
    return expit(by_brightness + 0.5 * field(image.shape, 8, rng) + 0.25 * field(image.shape, 1.2, rng))


def echoes(image: np.ndarray, frames: int, rng: Rng) -> np.ndarray:
    """Water and fat that decay and turn. The field changes fastest next to air."""
    t = (np.arange(frames) + rng.uniform(0.5, 1.5))[:, None, None]
    air = gaussian_filter((image < 0.12).astype(float), 3)
    turn = rng.uniform(0.2, 1) * (field(image.shape, 14, rng) + 1.5 * air * field(image.shape, 5, rng))
    fat = expit(12 * (tissue(image, rng) - 0.65))
    decay = (0.2 + 2.5 * tissue(image, rng) ** 2 + 2 * air) / max(frames, 8)
    return image * (1 - fat + fat * np.exp(1j * rng.uniform(1.5, 4.5) * t)) * np.exp((1j * turn - decay) * t)


def recovery(image: np.ndarray, frames: int, rng: Rng) -> np.ndarray:
    """Inversion recovery. Each frame has a phase of its own and has moved a little, as under breathing."""
    t = np.linspace(0.05, 2, frames)[:, None, None]
    series = image * (1 - 1.9 * np.exp(-t / (0.3 + 1.5 * tissue(image, rng))))
    turns = np.exp(0.3j * np.stack([field(image.shape, 16, rng) for _ in t]))
    return moved(series, 0.3 * rng.standard_normal((frames, 2)), rng) * turns


def cine(image: np.ndarray, frames: int, rng: Rng) -> np.ndarray:
    """One cycle of motion, with some flicker from flow."""
    t = 2 * np.pi * np.arange(frames) / frames
    flicker = np.stack([field(image.shape, 1.5, rng) for _ in t]) * tissue(image, rng) ** 2
    return moved(image * (1 + 0.1 * flicker), 2 * np.stack([np.cos(t), np.sin(t + np.sin(t))], 1), rng)


def contrasts(image: np.ndarray, frames: int, rng: Rng) -> np.ndarray:
    """Separate scans of one place."""
    turns = np.exp(1j * np.stack([field(image.shape, 20, rng) for _ in range(frames)]))
    return image * np.stack([0.3 + tissue(image, rng) for _ in turns]) * turns


def moved(series: np.ndarray, amounts: np.ndarray, rng: Rng) -> np.ndarray:
    """Each frame warped by its `amounts` (frames, 2), in pixels, of two motions that leave parts at rest."""
    shape = series.shape[1:]
    motions = np.reshape([field(shape, 9, rng) for _ in range(4)], (2, 2, *shape))
    places = np.indices(shape) + np.tensordot(amounts, motions * expit(3 * field(shape, 12, rng)), 1)
    return np.stack([map_coordinates(x, at, mode="grid-wrap") for x, at in zip(series, places, strict=True)])


KINDS: dict[str, Callable[[np.ndarray, int, Rng], np.ndarray]] = {
    kind.__name__: kind for kind in (echoes, recovery, cine, contrasts)
}
