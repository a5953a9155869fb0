"""Coil maps and a small image at once, by nonlinear inversion (NLINV: Uecker et al., MRM 60:674, 2008).

A few central lines, spokes or interleaves sample fully too little of k-space to calibrate on. But the coils
see one image through smooth maps, and fitting both at once uses the samples farther out too.
"""

import numpy as np

from loa_tf.physics.fourier import fft2c
from loa_tf.physics.nufft import Nufft, Toeplitz
from loa_tf.solver.linear import Map, conjugate_gradients

SIDE = 40  # of the small image
ORDER = 12  # a map is a sum of this many cosines along each axis
NEWTON_STEPS, LINEAR_STEPS = 10, 15
LINEAR_TOLERANCE = 0.05
EASING = 1 / 3  # of the regularisation, at each of Newton's steps
NORM = 100.0  # of the data, for which the regularisation starts at 1

_SQUARES = np.arange(ORDER, dtype=np.float32) ** 2
EXPECTED = (1 + 0.02 * (_SQUARES + _SQUARES[:, None])) ** -8  # each cosine's size, which keeps maps smooth


def inverted(
    points: np.ndarray, samples: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The whole centre of k-space (C, SIDE, SIDE), from `samples` (C, n) at `points` (n, 2) within it."""
    transform = Nufft(points, (SIDE, SIDE))
    weights = transform.density_weights(np.ones(len(points), bool))
    gram, data = Toeplitz(transform, weights), transform.adjoint(weights * samples)
    unit = float(np.linalg.norm(data)) / NORM
    fit = np.zeros(SIDE**2 + len(data) * ORDER**2, np.complex64)  # the image, and then the cosines' factors
    fit[: SIDE**2] = 1
    for step in range(NEWTON_STEPS):
        normal, downhill = _linearised(fit, gram, data / unit, EASING**step, shrink=step > 0)
        fit = fit + conjugate_gradients(normal, downhill, LINEAR_STEPS, LINEAR_TOLERANCE)
    small, rows, columns = map(_cosines, (SIDE, *shape))
    coils = unit * fit[: SIDE**2].reshape(SIDE, SIDE) * (small @ _factors(fit) @ small.T)
    return rows @ _factors(fit) @ columns.T, fft2c(coils)


def _linearised(
    fit: np.ndarray, gram: Map, data: np.ndarray, alpha: float, shrink: bool
) -> tuple[Map, np.ndarray]:
    """The equations for the least ‖A(xS + dx S + x dS) − y‖² + α‖fit + d‖², or α‖d‖² unless `shrink`."""
    cosines = _cosines(SIDE)

    def parts(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return v[: SIDE**2].reshape(SIDE, SIDE), cosines @ _factors(v) @ cosines.T

    x, maps = parts(fit)

    def adjoint(coils: np.ndarray) -> np.ndarray:
        factors = EXPECTED * (cosines.T @ (x.conj() * coils) @ cosines)
        return np.concatenate([(maps.conj() * coils).sum(0), factors], axis=None)

    def normal(d: np.ndarray) -> np.ndarray:
        dx, d_maps = parts(d)
        return adjoint(gram(maps * dx + d_maps * x)) + alpha * d

    return normal, adjoint(data - gram(maps * x)) - alpha * shrink * fit


def _factors(fit: np.ndarray) -> np.ndarray:
    return EXPECTED * fit[SIDE**2 :].reshape(-1, ORDER, ORDER)


def _cosines(pixels: int) -> np.ndarray:
    """(pixels, ORDER) across the field of view. They are orthonormal on the small image."""
    places, order = (np.arange(pixels) - pixels // 2) / pixels + (SIDE + 1) / (2 * SIDE), np.arange(ORDER)
    return (np.cos(np.pi * np.outer(places, order)) * np.sqrt((2 - (order == 0)) / SIDE)).astype(np.complex64)
