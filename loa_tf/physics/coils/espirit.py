"""Coil maps from the fully sampled centre of k-space, by ESPIRiT (Uecker et al., MRM 71:990, 2014).

ESPIRiT's operator is a C×C matrix at each pixel, whose eigenvectors of eigenvalue 1 are the
maps. Maps are smooth, so this is done on a coarse grid and interpolated.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf._support.errors import InputError, option
from loa_tf.physics.coils.interpolation import upsampled, upsampled_maps
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.noise import noise_deviation

WIDEST, NARROWEST = 24, 4  # sides of the calibration square
RELIABLE = 8  # under a narrower square, the eigenvalues tell neither the background nor a fold
CROP = 0.8  # eigenvalues below this mark pixels without signal
POWER_ITERATIONS = 100
FOLDED = 2e-3  # share of the energy that a second set of maps must explain to be kept
ABOVE_NOISE = 20.0  # and so many times the energy that noise alone gives it


class Fineness(NamedTuple):
    grid: int  # the side of the coarse grid
    cubic: bool  # or else linear interpolation
    coils: int  # more are compressed to this many for the calibration
    kernel: int  # the largest side of a patch
    threshold: float  # the least singular value of the calibration matrix that is kept, over the largest
    rank: float  # the share of a patch's dimensions that may be kept; the maps come from those left out
    crops: bool = True  # whether the first set is zero where the calibration shows no signal


COARSE = Fineness(
    48, False, 12, 6, 0.02, 1.0
)  # the paper's models get these maps, on which `scanner` was tuned
FINE = Fineness(32, True, 32, 5, 0.004, 0.75)


def calibration_width(mask: np.ndarray) -> int:
    """The side of the largest fully sampled square about zero frequency, up to `WIDEST`."""
    return next((n for n in range(min(WIDEST, *mask.shape), 0, -1) if centre(mask, n).all()), 0)


def is_narrow(mask: np.ndarray) -> bool:
    """Whether a scan has a fully sampled centre, but one from which ESPIRiT's maps are poor."""
    return NARROWEST <= calibration_width(mask) < min(RELIABLE, *mask.shape)


def espirit(kspace: np.ndarray, mask: np.ndarray, fineness: Fineness = COARSE) -> np.ndarray:
    """Maps (sets, C, H, W) for one slice (C, H, W), orthonormal at each pixel where they are not zero.

    There are two sets if the object is wider than the field of view, so that a pixel holds two places.
    The maps take up the image's slowly varying phase.
    """
    width = calibration_width(mask)
    if not kspace.any():
        return np.zeros((1, *kspace.shape), np.complex64)
    if width < NARROWEST:
        raise InputError(
            f"coil maps need a fully sampled centre of at least {NARROWEST}x{NARROWEST} points, and this "
            f"scan's is {width}x{width}; give maps with {option('maps')}"
        )
    calibration = centre(kspace, width).astype(complex)
    norm = np.linalg.norm(calibration)
    if not norm:
        raise InputError("the centre of k-space is zero, so there is nothing to estimate coil maps from")
    basis = np.linalg.svd(calibration.reshape(len(kspace), -1), full_matrices=False)[0][:, : fineness.coils]
    calibration = np.tensordot(basis.conj().T, calibration / norm, 1)
    sigma = noise_deviation(kspace, mask) / norm
    values, vectors = _eigenmaps(calibration, sigma, fineness)
    maps = mixed(basis, _smooth_sets(values, vectors, calibration, sigma))

    maps = maps.astype(np.complex64)
    maps = upsampled_maps(maps, mask.shape) if fineness.cubic else upsampled(maps, mask.shape, cubic=False)
    if width < RELIABLE:
        return _unit(maps)
    if len(maps) == 2:
        first = _unit(maps[0])
        maps[1] -= first * (first.conj() * maps[1]).sum(axis=0)
    inside = upsampled(values[: len(maps), None], mask.shape, fineness.cubic) > CROP
    inside[0] |= not fineness.crops
    return _unit(maps) * inside


def _eigenmaps(calibration: np.ndarray, sigma: float, fineness: Fineness) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (C, grid, grid) of ESPIRiT's operator, largest first, and their vectors."""
    coils, width = calibration.shape[:2]
    kernel = int(np.clip((width + 1) // 3, 2, fineness.kernel))
    noise_floor = sigma * (width - kernel + 1 + kernel * np.sqrt(coils)) / 2
    threshold = np.clip(noise_floor, fineness.threshold, 0.2)
    matrices = pixel_matrices(calibration, kernel, threshold, fineness.grid, fineness.rank)
    values, vectors = np.linalg.eigh(matrices)
    return np.moveaxis(values, -1, 0)[::-1], vectors.transpose(3, 2, 0, 1)[::-1]


def pixel_matrices(
    calibration: np.ndarray, kernel: int, threshold: float, grid: int, rank: float = 1.0
) -> np.ndarray:
    """ESPIRiT's operator (grid, grid, C, C): the projection onto the patches that the calibration spans."""
    coils = len(calibration)
    patches = sliding_window_view(calibration, (kernel, kernel), (1, 2)).transpose(3, 4, 0, 1, 2)
    patches = patches.reshape(kernel * kernel * coils, -1)
    tall = len(patches) > patches.shape[1]  # the smaller of the two Gram matrices gives the same modes
    powers, modes = np.linalg.eigh(patches.conj().T @ patches if tall else patches @ patches.conj().T)
    kept = powers > threshold**2 * powers[-1]
    kept[: -round(rank * len(patches))] = False
    modes = patches @ (modes[:, kept] / np.sqrt(powers[kept])) if tall else modes[:, kept]
    projection = (modes @ modes.conj().T).reshape(kernel, kernel, coils, kernel, kernel, coils)

    by_lag = np.zeros((2 * kernel - 1, 2 * kernel - 1, coils, coils), complex)
    for row, column in np.ndindex(kernel, kernel):
        by_lag[row : row + kernel, column : column + kernel] += projection[
            row, column, :, ::-1, ::-1
        ].transpose(1, 2, 0, 3)
    waves = np.exp(2j * np.pi * np.outer(np.arange(grid) - grid // 2, np.arange(1 - kernel, kernel)) / grid)
    return np.tensordot(waves, np.tensordot(waves, by_lag, (1, 1)), (1, 1)) / kernel**2


def _smooth_sets(
    values: np.ndarray, vectors: np.ndarray, calibration: np.ndarray, sigma: float
) -> np.ndarray:
    """One or two sets that span the eigenvectors and vary smoothly, which eigenvectors themselves do not."""
    width = calibration.shape[-1]
    window = np.exp(-2 * ((np.arange(width) - width // 2) / (width / 2)) ** 2)
    blurred = ifft2c(_padded(calibration * np.outer(window, window), values.shape[-1]))
    parts = (vectors.conj() * blurred).sum(axis=1)
    pair = np.stack([parts[0], parts[1] * np.clip((values[1] - CROP) / (0.95 - CROP), 0, 1)])
    least = max(FOLDED * np.linalg.norm(pair[0]) ** 2, ABOVE_NOISE * (sigma * np.sum(window**2)) ** 2)
    if width < RELIABLE or np.linalg.norm(pair[1]) ** 2 <= least:
        # Power iterations from the blurred coil images, which settle any tie between eigenvalues.
        growth = (values / np.maximum(values[0], 1e-20)) ** POWER_ITERATIONS
        return _unit(np.einsum("ehw,echw->chw", growth * parts, vectors))[None]
    a, b = _unit(pair)
    first, second = a * vectors[0] + b * vectors[1], a.conj() * vectors[1] - b.conj() * vectors[0]
    main = np.linalg.svd(second[:, values[1] > CROP], full_matrices=False)[0][:, 0]
    return np.stack([first, second * np.exp(-1j * np.angle(np.tensordot(main.conj(), second, 1)))])


def centre(array: np.ndarray, width: int) -> np.ndarray:
    """A view of the square about zero frequency."""
    top, left = (n // 2 - width // 2 for n in array.shape[-2:])
    return array[..., top : top + width, left : left + width]


def _padded(calibration: np.ndarray, side: int) -> np.ndarray:
    grid = np.zeros((len(calibration), side, side), calibration.dtype)
    centre(grid, calibration.shape[-1])[...] = calibration
    return grid


def _unit(maps: np.ndarray) -> np.ndarray:
    return maps * (1 / np.maximum(root_sum_of_squares(maps), 1e-18))[..., None, :, :]
