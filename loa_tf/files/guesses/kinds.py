"""What an array holds: k-space or an image, coils or slices, and whether maps are those of a scan."""

import numpy as np

from loa_tf.files.guesses.views import blurred, power
from loa_tf.physics.fourier import ifft2c

WIDTH, PATCH = 20, 4  # central lines that make a blurred image of twice as many pixels, and a patch's side
SMOOTH = 12  # real coil arrays gave 17 to 42 in `looks_like_coils`, and stacks of real slices 2 to 8


def looks_like_kspace(stack: np.ndarray) -> bool:
    """Whether the energy of a complex stack is more concentrated as it stands than after a transform."""
    sample = stack[len(stack) // 2, :4].astype(complex)
    return bool(np.abs(sample).sum() < np.abs(ifft2c(sample)).sum())


def looks_like_image(stack: np.ndarray) -> bool:
    """Whether a stack has the sharp peak of k-space only after a transform. Pure noise has it in neither.

    Nor does noise with an offset or a stray frequency, whose peak is one point or line.
    """
    sample = stack[len(stack) // 2, :4][None].astype(complex)

    def peak(array: np.ndarray) -> float:
        energy = np.sort(power(array), axis=None)
        return float(energy[-max(1, energy.size // 64) :].sum() / (energy.sum() or 1))

    energy = power(transformed := ifft2c(sample))
    centre = np.subtract(energy.shape, np.unravel_index(energy.argmax(), energy.shape))
    around = np.roll(energy, centre + 2, (0, 1))[:5, :5]
    return peak(transformed) > max(0.5, 2 * peak(sample)) and np.median(around) > 5 * np.median(energy)


def looks_like_coils(kspace: np.ndarray) -> bool:
    """Whether planes of k-space (N, H, W) show one object under smooth weights, as coils do.

    Such images are nearly proportional within a small patch, but not over the whole field. Slices differ
    in their details, so a patch shows much of the difference.
    """
    count, patches = len(kspace), 2 * WIDTH // PATCH
    images = np.abs(blurred(kspace, WIDTH, (2 * WIDTH, 2 * WIDTH)))
    tiles = images.reshape(count, patches, PATCH, patches, PATCH).transpose(1, 3, 0, 2, 4)

    def unexplained(matrices: np.ndarray) -> float:
        energies = np.linalg.svd(matrices, compute_uv=False) ** 2
        return float(energies[..., 1:].sum() / (energies.sum() or 1))

    overall = unexplained(images.reshape(count, -1))
    return overall > max(1e-3, SMOOTH * unexplained(tiles.reshape(-1, count, PATCH**2)))


def explained_share(images: np.ndarray, maps: np.ndarray) -> float:
    """The share of the energy of coil images (C, H, W) that is one image times `maps` (C, H, W)."""
    strength = power(maps[None])
    fitted = np.abs((maps.conj() * images).sum(axis=0)) ** 2 / np.where(strength > 0, strength, np.inf)
    return float(fitted.sum() / (power(images[None]).sum() or 1))
