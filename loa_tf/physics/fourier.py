"""The Fourier convention: orthonormal, over the last two axes, zero frequency at index `n // 2`."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from ducc0.fft import c2c

from loa_tf._support.threads import free_cores

AXES = (-2, -1)
SAMPLES_PER_THREAD = 2**16  # below this, waking a thread costs more than it saves


def fft2c(image: np.ndarray) -> np.ndarray:
    """Image to k-space."""
    return _centred(image, forward=True)


def ifft2c(kspace: np.ndarray) -> np.ndarray:
    """k-space to image: the inverse and the adjoint of `fft2c`."""
    return _centred(kspace, forward=False)


def deconvolution(spectrum: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The map that undoes the convolution with this spectrum. It leaves its argument as it is."""
    response = (1 / spectrum).astype(np.complex64)
    return lambda images: filtered(np.array(images), response)


def blur_response(shape: tuple[int, ...], deviation: float | np.ndarray) -> np.ndarray:
    """The spectrum of a Gaussian blur, in the FFT's order, and free of denormal numbers."""
    sides = zip(shape, np.broadcast_to(deviation, 2), strict=True)
    rows, columns = (np.exp(-2 * (np.pi * pixels * np.fft.fftfreq(n)) ** 2) for n, pixels in sides)
    window = np.outer(rows, columns)
    return np.where(window > 1e-8, window, 0).astype(np.float32)


def filtered(images: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Multiply the spectrum of complex `images` by `response`, which is in the FFT's order, in place.

    That is a circular convolution, so it needs none of the shifts of the centred transform. An axis on which
    `response` has length 1 is not transformed.
    """
    axes = [images.ndim + axis for axis in AXES if response.shape[axis] > 1]
    threads = threads_for(images)
    if axes:
        c2c(images, axes, out=images, nthreads=threads)
    images *= response
    return c2c(images, axes, forward=False, inorm=2, out=images, nthreads=threads) if axes else images


def threads_for(images: np.ndarray) -> int:
    """How many threads it pays to give one transform."""
    most = images.size // SAMPLES_PER_THREAD
    return min(free_cores(), most) if most > 1 else 1


def shares_of(images: np.ndarray) -> int:
    """How many threads it pays to give a stack of images, each taking whole ones."""
    return max(1, min(threads_for(images), math.prod(images.shape[:-2])))


def _centred(array: np.ndarray, forward: bool) -> np.ndarray:
    array = np.asarray(array)
    before, after = _ramps(array.shape[-2:], np.result_type(array.dtype, 1j).newbyteorder("="), forward)
    result = array * before
    if result.size:
        axes = [result.ndim + axis for axis in AXES]
        c2c(result, axes, forward=forward, inorm=1, out=result, nthreads=threads_for(result))
    result *= after
    return result


@lru_cache(maxsize=8)
def _ramps(shape: tuple[int, ...], dtype: np.dtype, forward: bool) -> tuple[np.ndarray, np.ndarray]:
    """The phase ramps before and after an FFT that centre both origins, with no shifted copies."""

    def ramp(n: int, origin: int) -> np.ndarray:
        wave = np.exp((2j if forward else -2j) * np.pi * ((np.arange(n) - origin) * (n // 2) % n) / n)
        return wave if n % 2 else wave.round()

    before, after = (np.outer(*(ramp(n, share * (n // 2)) for n in shape)).astype(dtype) for share in (0, 1))
    return before, after
