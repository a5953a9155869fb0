"""The Fourier convention: orthonormal, over the last two axes, zero frequency at index `n // 2`."""

import numpy as np

AXES = (-2, -1)


def fft2c(image: np.ndarray) -> np.ndarray:
    """Image to k-space."""
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, AXES), norm="ortho"), AXES)


def ifft2c(kspace: np.ndarray) -> np.ndarray:
    """k-space to image: the inverse and the adjoint of `fft2c`."""
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, AXES), norm="ortho"), AXES)
