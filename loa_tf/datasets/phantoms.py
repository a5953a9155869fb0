"""Generated heads and a beating heart, for trying the method with no download. They are scans of no one."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from loa_tf._support.errors import InputError, option

# The brightness of white matter, grey matter, fluid, oedema, a lesion's rim and its core.
CONTRASTS = {
    "t1": (0.90, 0.62, 0.20, 0.66, 0.55, 0.35),
    "t2": (0.30, 0.45, 0.95, 0.66, 0.50, 0.85),
    "flair": (0.45, 0.60, 0.12, 0.95, 0.75, 0.40),
}
GRAIN = 0.008  # deviation of the noise inside the brain

Length = float | np.ndarray  # the same in every frame, or (frames, 1, 1)


def phantom(shape: tuple[int, int], slices: int, contrast: str, seed: int | tuple[int, ...]) -> np.ndarray:
    """Return adjacent axial slices (slices, H, W) of a skull-stripped brain with a lesion.

    The seed fixes the anatomy, which all contrasts share. The forehead is at column 0, as in BraTS.
    """
    if contrast not in CONTRASTS:
        raise InputError(
            f"the demo data has no contrast {contrast!r}, only {', '.join(CONTRASTS)}; pass "
            f"{option('data')} for others"
        )
    rng = np.random.default_rng(seed)
    pixel = 2 / min(shape)
    x, y = np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])
    z = 0.02 * (np.arange(slices) - slices / 2)[:, None, None]

    def field(length: float) -> np.ndarray:
        """A random field of unit variance with features of this length, which drifts from slice to slice."""
        sigma = (0, length * shape[0] / 2, length * shape[1] / 2)
        pair = gaussian_filter(rng.standard_normal((2, *shape)), sigma, mode="wrap")
        first, second = pair / np.sqrt(np.mean(pair**2))
        return first * np.cos(z / (2 * length)) + second * np.sin(z / (2 * length))

    def inside(depth: np.ndarray) -> np.ndarray:
        """The share of each pixel at which `depth` is positive."""
        return expit(depth / (0.3 * pixel))

    def ellipse(x0: float | np.ndarray, y0: float, rx: float, ry: float) -> np.ndarray:
        """Roughly the depth below an ellipse's outline."""
        return (1 - np.hypot((x - x0) / rx, (y - y0) / ry)) * min(rx, ry)

    depth = ellipse(0, 0, rng.uniform(0.76, 0.86), rng.uniform(0.86, 0.94)) + 0.012 * field(0.15) - z**2 / 2
    # Sulci follow the zero lines of a random field, and close as they go deeper.
    closing = 0.5 * np.maximum(depth - 0.19 - 0.05 * field(0.1), 0)
    fissure = abs(x + 0.008 * field(0.1)) + 0.5 * np.maximum(0.42 - abs(y), 0)
    to_fluid = np.minimum(np.minimum(0.055 * abs(field(0.042)) + closing, fissure), depth)

    size, bend = rng.uniform(0.05, 0.1), 0.08 + rng.uniform(0.7, 1.3) * y**2
    ventricles = np.maximum(ellipse(bend, 0, size, 0.38), ellipse(-bend, 0, size, 0.38)) + 0.01 * field(0.08)
    nuclei = np.maximum(ellipse(0.3, -0.03, 0.08, 0.17), ellipse(-0.3, -0.03, 0.08, 0.17)) + 0.01 * field(
        0.06
    )
    radius = rng.uniform(0.1, 0.2)
    lesion = ellipse(rng.choice((-1, 1)) * rng.uniform(0.3, 0.45), rng.uniform(-0.45, 0.45), radius, radius)
    lesion = lesion + 0.02 * field(0.05)

    white, grey, fluid, oedema, rim, core = CONTRASTS[contrast]
    image = np.full((slices, *shape), white)
    for share, brightness in (
        (0.6 * inside(nuclei / 2), grey),
        (inside((0.036 - to_fluid) / 1.5), grey),
        (inside(0.007 - to_fluid), fluid),
        (inside((lesion + 0.09 + 0.03 * field(0.08)) / 3), oedema),
        (inside(ventricles), fluid),
        (inside(lesion), rim),
        (inside(lesion - 0.05 + 0.015 * field(0.03)), core),
    ):
        image += share * (brightness - image)
    image *= 1 + 0.04 * field(0.4) + 0.02 * field(0.025)  # a bias field, and texture
    image += GRAIN * rng.standard_normal(image.shape)
    return (np.abs(image) * np.clip(0.5 + depth / pixel, 0, 1)).astype(np.float32)


def beating_phantom(shape: tuple[int, int] = (128, 128), frames: int = 16) -> np.ndarray:
    """One heartbeat in a generated chest, as a series of one slice: (frames, 1, H, W), with a peak near 1.

    The ventricles empty and fill, and the left one's wall thickens as they do. The rest is still.

    >>> beating_phantom((64, 64), 8).shape
    (8, 1, 64, 64)
    """
    if frames < 1 or len(shape) != 2 or min(shape) < 2:
        raise InputError(
            f"a phantom needs a frame or more, and two sides of 2 or more, not {frames} of {shape}"
        )
    y, x = np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])
    cycle = 2 * np.pi * np.arange(frames)[:, None, None] / frames
    squeeze = (1 - np.cos(cycle + 0.5 * (1 - np.cos(cycle)))) / 2  # it empties faster than it fills

    def ellipse(down: Length, right: Length, high: Length, wide: Length) -> np.ndarray:
        """The share of each pixel that it covers."""
        depth = (1 - np.hypot((y - down) / high, (x - right) / wide)) * np.minimum(high, wide)
        return expit(depth * min(shape) / 0.6)

    blood = 0.19 - 0.08 * squeeze
    wall = np.hypot(blood, 0.17)  # the muscle keeps its area
    vessels = [(0.1 + 0.3 * np.sin(5 * n), (-1) ** n * (0.5 + 0.012 * n), 0.02, 0.016) for n in range(12)]
    image = np.zeros((frames, *shape))
    for share, brightness in (
        (ellipse(0, 0, 0.76, 0.94), 0.7),  # fat
        (ellipse(0, 0, 0.69, 0.87), 0.3),
        *((ellipse(0.02, side, 0.52, 0.33), 0.05) for side in (-0.44, 0.44)),  # the lungs
        *((ellipse(*vessel), 0.5) for vessel in vessels),
        (ellipse(0.52, 0, 0.11, 0.12), 0.5),  # the spine
        (ellipse(0.3, 0.1, 0.07 + 0.008 * squeeze, 0.07 + 0.008 * squeeze), 0.9),  # the aorta
        (ellipse(-0.2, -0.1 + 0.04 * squeeze, 0.29 - 0.05 * squeeze, 0.24 - 0.05 * squeeze), 0.25),
        (ellipse(-0.2, -0.1 + 0.04 * squeeze, 0.26 - 0.06 * squeeze, 0.21 - 0.06 * squeeze), 0.85),
        (ellipse(-0.15, 0.16, wall, wall), 0.25),
        (ellipse(-0.15, 0.16, blood, blood), 0.95),
        *((ellipse(-0.15 + side * blood, 0.16 + 0.55 * blood, 0.03, 0.03), 0.25) for side in (-0.4, 0.4)),
    ):
        image += share * (brightness - image)
    texture = gaussian_filter(np.random.default_rng(0).standard_normal(shape), min(shape) / 100)
    return (image * (1 + 0.04 * texture / texture.std()))[:, None].astype(np.float32)
