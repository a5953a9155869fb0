"""The slowly varying phase of an image. With it taken out, most images are nearly real."""

import numpy as np

from loa_tf.physics.fourier import ifft2c


def gaussian_window(shape: tuple[int, ...], width: float) -> np.ndarray:
    """A window on centred k-space, whose deviation is `width` samples."""
    rows, columns = (np.exp(-0.5 * ((np.arange(n) - n // 2) / width) ** 2) for n in shape)
    window = np.outer(rows, columns)
    return np.where(window > 1e-8, window, 0).astype(np.float32)  # denormal numbers would slow the FFT


def blurred(kspace: np.ndarray, width: float) -> np.ndarray:
    """The image of k-space under a Gaussian window."""
    return ifft2c(kspace * gaussian_window(kspace.shape[-2:], width))


def unit(image: np.ndarray) -> np.ndarray:
    """exp(i arg image), which is 1 where the image is 0."""
    size = np.abs(image)
    is_zero = size <= np.finfo(size.dtype).tiny
    return (image + is_zero) * (1 / (size + is_zero))
