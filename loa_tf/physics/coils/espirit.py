"""Coil maps from the fully sampled centre of k-space, by ESPIRiT (Uecker et al., MRM 71:990, 2014).

SigPy builds ESPIRiT's operator, a C×C matrix at each pixel whose eigenvectors of eigenvalue 1 are the
maps. Maps are smooth, so this is done on a coarse grid and interpolated.
"""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.noise import noise_deviation

WIDEST, NARROWEST = 24, 4  # sides of the calibration square
RELIABLE = 8  # under a narrower square, the eigenvalues tell neither the background nor a fold
GRID = 48
VIRTUAL_COILS = 12  # more coils are compressed to this many for the calibration
THRESHOLD = 0.02  # of the calibration matrix's singular values, relative to the largest
CROP = 0.8  # eigenvalues below this mark pixels without signal
POWER_ITERATIONS = 100
FOLDED = 2e-3  # share of the energy that a second set of maps must explain to be kept


def calibration_width(mask: np.ndarray) -> int:
    """The side of the largest fully sampled square about zero frequency, up to `WIDEST`."""
    return next((n for n in range(min(WIDEST, *mask.shape), 0, -1) if _centre(mask, n).all()), 0)


def espirit(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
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
            f"scan's is {width}x{width}; give maps with --maps"
        )
    calibration = _centre(kspace, width).astype(complex)
    norm = np.linalg.norm(calibration)
    if not norm:
        raise InputError("the centre of k-space is zero, so there is nothing to estimate coil maps from")
    basis = np.linalg.svd(calibration.reshape(len(kspace), -1), full_matrices=False)[0][:, :VIRTUAL_COILS]
    calibration = np.tensordot(basis.conj().T, calibration / norm, 1)
    values, vectors = _eigenmaps(calibration, noise_deviation(kspace, mask) / norm)
    maps = np.einsum("cv,svhw->schw", basis, _smooth_sets(values, vectors, calibration))

    maps = _interpolate(maps.astype(np.complex64), mask.shape)
    if width < RELIABLE:
        return _unit(maps)
    if len(maps) == 2:
        first = _unit(maps[0])
        maps[1] -= first * (first.conj() * maps[1]).sum(axis=0)
    return _unit(maps) * (_interpolate(values[: len(maps), None], mask.shape) > CROP)


def _eigenmaps(calibration: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues (C, GRID, GRID) of ESPIRiT's operator, largest first, and their vectors."""
    from sigpy.mri.app import EspiritCalib

    coils, width = calibration.shape[:2]
    kernel = int(np.clip((width + 1) // 3, 2, 6))
    noise_floor = sigma * (width - kernel + 1 + kernel * np.sqrt(coils)) / 2
    app = EspiritCalib(
        _padded(calibration).astype(np.complex64),
        calib_width=width,
        kernel_width=kernel,
        thresh=float(np.clip(noise_floor, THRESHOLD, 0.2)),
        show_pbar=False,
    )
    # SigPy's own power iteration would find the first set only.
    values, vectors = np.linalg.eigh(app.alg.A(np.eye(coils, dtype=np.complex64)))
    return values.T[::-1], vectors.T[::-1]


def _smooth_sets(values: np.ndarray, vectors: np.ndarray, calibration: np.ndarray) -> np.ndarray:
    """One or two sets that span the eigenvectors and vary smoothly, which eigenvectors themselves do not."""
    width = calibration.shape[-1]
    window = np.exp(-2 * ((np.arange(width) - width // 2) / (width / 2)) ** 2)
    blurred = ifft2c(_padded(calibration * np.outer(window, window)))
    parts = (vectors.conj() * blurred).sum(axis=1)
    pair = np.stack([parts[0], parts[1] * np.clip((values[1] - CROP) / (0.95 - CROP), 0, 1)])
    if width < RELIABLE or np.linalg.norm(pair[1]) ** 2 <= FOLDED * np.linalg.norm(pair[0]) ** 2:
        # Power iterations from the blurred coil images, which settle any tie between eigenvalues.
        growth = (values / np.maximum(values[0], 1e-20)) ** POWER_ITERATIONS
        return _unit(np.einsum("ehw,echw->chw", growth * parts, vectors))[None]
    a, b = _unit(pair)
    first, second = a * vectors[0] + b * vectors[1], a.conj() * vectors[1] - b.conj() * vectors[0]
    main = np.linalg.svd(second[:, values[1] > CROP], full_matrices=False)[0][:, 0]
    return np.stack([first, second * np.exp(-1j * np.angle(np.tensordot(main.conj(), second, 1)))])


def _centre(array: np.ndarray, width: int) -> np.ndarray:
    top, left = (n // 2 - width // 2 for n in array.shape[-2:])
    return array[..., top : top + width, left : left + width]


def _padded(calibration: np.ndarray) -> np.ndarray:
    grid = np.zeros((len(calibration), GRID, GRID), calibration.dtype)
    _centre(grid, calibration.shape[-1])[...] = calibration
    return grid


def _interpolate(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Linear and periodic, from the coarse grid to `shape`."""
    offsets = [(np.arange(n)[:, None] - n // 2) * GRID / n - np.arange(GRID) for n in shape]
    rows, columns = (np.maximum(0, 1 - abs(o % GRID - GRID // 2)).astype(np.float32) for o in offsets)
    return rows @ coarse @ columns.T


def _unit(maps: np.ndarray) -> np.ndarray:
    return maps / np.maximum(np.linalg.norm(maps, axis=-3, keepdims=True), 1e-20)
