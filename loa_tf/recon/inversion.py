"""Coil maps and a small image at once, by nonlinear inversion (NLINV: Uecker et al., MRM 60:674, 2008).

A few central lines, spokes or interleaves sample fully too little of k-space to calibrate on. But the coils
see one image through smooth maps, and fitting both at once uses the samples farther out too.
"""

import numpy as np

from loa_tf.models.tuning import PHASE_WIDTH
from loa_tf.physics.coils.espirit import centre
from loa_tf.physics.fourier import filtered, ifft2c
from loa_tf.physics.measurement import normalised_maps
from loa_tf.physics.phase import blurred, unit
from loa_tf.solver.linear import Map, conjugate_gradients

SIDE = 40  # of the small image
ORDER = 12  # a map is a sum of this many cosines along each axis
ON_GRID = (11, 20)  # Newton's steps, and the linear steps of each
LINEAR_TOLERANCE = 0.05
EASING = 1 / 3  # of the regularisation, at each of Newton's steps
NORM = 100.0  # of the data, for which the regularisation starts at 1

_SQUARES = np.arange(ORDER, dtype=np.float32) ** 2
EXPECTED = (1 + 0.02 * (_SQUARES + _SQUARES[:, None])) ** -8  # each cosine's size, which keeps maps smooth


def maps_on_grid(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """One set of maps (1, C, H, W) for a slice (C, H, W). Like ESPIRiT's, they take up its slow phase."""
    padded = (np.pad(part, [(0, 0), (SIDE, SIDE), (SIDE, SIDE)]) for part in (kspace, mask[None]))
    small, (measured,) = (centre(part, SIDE) for part in padded)
    response = np.fft.ifftshift(measured).astype(np.complex64)
    data = ifft2c(small / np.abs(small).max()).astype(np.complex64)
    maps = normalised_maps(inverted(lambda x: filtered(x, response), data, mask.shape, *ON_GRID)[None])
    return maps * unit((maps.conj() * blurred(kspace, PHASE_WIDTH)).sum(1, keepdims=True))


def inverted(
    gram: Map, data: np.ndarray, shape: tuple[int, ...], steps: int, linear_steps: int
) -> np.ndarray:
    """Maps (C, *shape) of any strength and common phase, from AᴴA and Aᴴy for coil images (C, SIDE, SIDE)."""
    data = data * (NORM / np.linalg.norm(data))
    fit = np.zeros(SIDE**2 + len(data) * ORDER**2, np.complex64)  # the image, and then the cosines' factors
    fit[: SIDE**2] = 1
    for step in range(steps):
        normal, downhill = _linearised(fit, gram, data, EASING**step, shrink=step > 0)
        fit = fit + conjugate_gradients(normal, downhill, linear_steps, LINEAR_TOLERANCE)
    rows, columns = map(_cosines, shape)
    return rows @ _factors(fit) @ columns.T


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
