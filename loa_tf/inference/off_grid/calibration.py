"""Coil maps from samples off the grid, by nonlinear inversion (Uecker et al., MRM 60:674, 2008).

A few spokes or interleaves sample fully only a tiny disc, which is too small to calibrate on. But the coils
see one image through smooth maps, and fitting both at once uses a wider disc. A small image is enough.
"""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.physics.nufft import Nufft, Toeplitz
from loa_tf.physics.operators.off_grid import Gridding
from loa_tf.solver.linear import conjugate_gradients

SIDE = 40  # of the small image
ORDER = 12  # a map is a sum of this many cosines along each axis
NEWTON_STEPS, LINEAR_STEPS, LINEAR_TOLERANCE = 9, 10, 0.05
EASING = 1 / 3  # of the regularisation, at each of Newton's steps
NORM = 100.0  # of the data, for which the regularisation starts at 1

_SQUARES = np.arange(ORDER, dtype=np.float32) ** 2
EXPECTED = (1 + 0.02 * (_SQUARES + _SQUARES[:, None])) ** -8  # each cosine's size, which keeps maps smooth


def near_centre(sampling: Gridding) -> np.ndarray:
    """The measured samples that the small image reaches."""
    return sampling.measured & (np.linalg.norm(sampling.transform.trajectory, axis=-1) < SIDE / 2 - 1)


def fitted_maps(kspace: np.ndarray, sampling: Gridding) -> np.ndarray:
    """Maps (C, H, W) of any strength and common phase, for weighted samples (C, readouts, samples)."""
    near = near_centre(sampling)
    if not kspace[:, near].any():
        raise InputError(
            "the trajectory misses the centre of k-space, which coil maps need; give them with --maps"
        )
    transform, roots = Nufft(sampling.transform.trajectory[near], (SIDE, SIDE)), sampling.roots[near]
    gram = Toeplitz(transform, roots**2)
    data = transform.adjoint(roots * (kspace[:, near] / np.abs(kspace[:, near]).max()))
    data *= NORM / np.linalg.norm(data)

    fit = np.zeros(SIDE**2 + len(kspace) * ORDER**2, np.complex64)  # the image, and then the cosines' factors
    fit[: SIDE**2] = 1
    for step in range(NEWTON_STEPS):
        fit = fit + _newton_step(fit, gram, data, EASING**step, shrink=step > 0)
    rows, columns = map(_cosines, sampling.transform.shape)
    return rows @ _factors(fit) @ columns.T


def _newton_step(fit: np.ndarray, gram: Toeplitz, data: np.ndarray, alpha: float, shrink: bool) -> np.ndarray:
    """The change d that minimises ‖A(x S + dx S + x dS) − y‖² + α‖fit + d‖², or α‖d‖² unless `shrink`."""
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

    downhill = adjoint(data - gram(maps * x)) - alpha * shrink * fit
    return conjugate_gradients(normal, downhill, LINEAR_STEPS, LINEAR_TOLERANCE)


def _factors(fit: np.ndarray) -> np.ndarray:
    return EXPECTED * fit[SIDE**2 :].reshape(-1, ORDER, ORDER)


def _cosines(pixels: int) -> np.ndarray:
    """(pixels, ORDER) across the field of view. They are orthonormal on the small image."""
    places, order = (np.arange(pixels) - pixels // 2) / pixels + (SIDE + 1) / (2 * SIDE), np.arange(ORDER)
    return (np.cos(np.pi * np.outer(places, order)) * np.sqrt((2 - (order == 0)) / SIDE)).astype(np.complex64)
