"""Coil maps from the fully sampled centre of k-space, by ESPIRiT (Uecker et al., MRM 71:990, 2014).

ESPIRiT's operator G is a C×C matrix at each pixel, whose eigenvectors of eigenvalue 1 are the maps. Maps are
smooth, so this is done on a coarse grid. Nothing is cut off at a threshold: see `model.py`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.mixing import unit_vectors
from loa_tf.physics.phase import unit
from loa_tf.settings.recipe import CoilConstants

GRID = 40  # the side of the coarse grid


def pixel_matrices(centres: Sequence[Centre], noise: float, c: CoilConstants) -> np.ndarray:
    """G (GRID, GRID, C, C): the projection onto what the centres' fully sampled patches span."""
    coils, kernel = len(centres[0].samples), int(np.clip((centres[0].width + 1) // 3, 2, c.patch))
    patches = np.hstack([_patches(centre, kernel) for centre in centres])
    weights = (np.linalg.norm(patches, axis=0) + np.float32(noise + 1e-12)) ** -0.5  # or a few would decide
    patches *= weights
    powers, modes = np.linalg.eigh(patches @ patches.conj().T)
    floor = noise**2 * np.mean(weights**2) * (np.sqrt(patches.shape).sum() / 2) ** 2
    kept = powers > max(floor, c.faintest**2 * powers[-1])
    kept[: -round(c.rank * len(patches))] = False
    projection = (modes[:, kept] @ modes[:, kept].conj().T).reshape(
        kernel, kernel, coils, kernel, kernel, coils
    )

    by_lag = np.zeros((2 * kernel - 1, 2 * kernel - 1, coils, coils), np.complex64)
    for row, column in np.ndindex(kernel, kernel):
        own = projection[row, column, :, ::-1, ::-1]
        by_lag[row : row + kernel, column : column + kernel] += own.transpose(1, 2, 0, 3) / kernel**2
    angles = 2 * np.pi * np.outer(np.arange(GRID) - GRID // 2, np.arange(1 - kernel, kernel)) / GRID
    waves = np.exp(1j * angles).astype(np.complex64)
    return np.tensordot(waves, np.tensordot(waves, by_lag, (1, 1)), (1, 1))


def leading_pair(matrices: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two orthonormal sets (2, C, GRID, GRID) that span G's leading eigenvectors, and vᴴGv of the second.

    The first comes by power iterations from the blurred coil `images`. So it takes up their slow phase, and
    stays smooth where two eigenvalues tie, which eigenvectors do not.
    """
    power, first = _squared(matrices, 4), np.moveaxis(unit_vectors(images), 0, -1)[..., None]
    for _ in range(8):
        first = unit_vectors(power @ first + np.float32(1e-15) * first, -2)
    across = np.eye(len(images), dtype=first.dtype) - first * first.conj().swapaxes(2, 3)
    power = _squared(across @ matrices @ across + np.float32(1e-6) * across, 12)
    longest = np.diagonal(power, 0, 2, 3).real.argmax(-1)[..., None, None]
    second = unit_vectors(np.take_along_axis(power, longest, -1), -2)
    values = np.vecdot(second[..., 0], (matrices @ second)[..., 0]).real.clip(0, 1)
    first, second = (np.moveaxis(each[..., 0], -1, 0) for each in (first, second))
    weighted = (second * values**8 * np.abs(images).sum(0)).reshape(len(images), -1).astype(complex)
    usual = np.linalg.eigh(weighted @ weighted.conj().T)[1][:, -1].astype(np.complex64)
    return np.stack([first, second * unit(np.tensordot(usual.conj(), second, 1)).conj()]), values


def _squared(matrices: np.ndarray, times: int) -> np.ndarray:
    """Up to a factor. So many small matrices multiply far faster than `eigh` takes them apart."""
    for _ in range(times):
        traces = np.einsum("...ii", matrices.real)[..., None, None]
        matrices = matrices * (1 / (traces + np.float32(1e-12)))
        matrices = matrices @ matrices
    return matrices


def _patches(centre: Centre, kernel: int) -> np.ndarray:
    kspace, mask = centre.on_grid()
    whole = sliding_window_view(mask, (kernel, kernel)).all((2, 3))
    patches = sliding_window_view(kspace, (kernel, kernel), (1, 2))[:, whole]
    return patches.transpose(2, 3, 0, 1).reshape(kernel * kernel * len(kspace), -1)
