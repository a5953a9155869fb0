"""The Fourier convention: orthonormal, over the last two axes, zero frequency at index `n // 2`."""

import numpy as np
from ducc0.fft import c2c

AXES = (-2, -1)


def fft2c(image: np.ndarray) -> np.ndarray:
    """Image to k-space."""
    return _centred(image, forward=True)


def ifft2c(kspace: np.ndarray) -> np.ndarray:
    """k-space to image: the inverse and the adjoint of `fft2c`."""
    return _centred(kspace, forward=False)


def filtered(images: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Multiply the spectrum of complex `images` by `response`, which is in the FFT's order, in place.

    That is a circular convolution, so it needs none of the shifts of the centred transform. An axis on which
    `response` has length 1 is not transformed.
    """
    axes = [images.ndim + axis for axis in AXES if response.shape[axis] > 1]
    if axes:
        c2c(images, axes, out=images)
    images *= response
    return c2c(images, axes, forward=False, inorm=2, out=images) if axes else images


def _centred(array: np.ndarray, forward: bool) -> np.ndarray:
    shifted = np.fft.ifftshift(array, AXES)
    shifted = shifted.astype(np.result_type(shifted.dtype, 1j).newbyteorder("="), copy=False)
    if shifted.size:
        c2c(shifted, [shifted.ndim + axis for axis in AXES], forward=forward, inorm=1, out=shifted)
    return np.fft.fftshift(shifted, AXES)
