"""Sampling on the grid: A = P F, for a mask P and the Fourier transform F."""

from functools import lru_cache

import numpy as np
from ducc0.fft import c2c, convolve_axis

from loa_tf._support.errors import InputError
from loa_tf.physics.fourier import AXES, fft2c, filtered, ifft2c, threads_for
from loa_tf.physics.operators.base import Linear, Transform
from loa_tf.physics.operators.coils import Coils


class Fourier(Linear):
    """F: the orthonormal transform of the last two axes, with both origins at index `n // 2`."""

    def forward(self, x: np.ndarray) -> np.ndarray:
        return fft2c(x)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return ifft2c(y)

    def after(self, outer: Linear) -> Linear:
        return SampledFourier(outer) if isinstance(outer, Sampling) else super().after(outer)


class Sampling(Linear):
    """P: zeros where `mask` is zero. It is (H, W), or (frames, H, W) for data (frames, [coils,] H, W)."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask = np.asarray(mask) != 0
        if self.mask.ndim < 2:
            raise InputError(f"a mask is (H, W) or (frames, H, W), not {self.mask.shape}")

    def forward(self, x: np.ndarray) -> np.ndarray:
        if np.shape(x)[-2:] != self.mask.shape[-2:]:
            raise InputError(f"the mask is {self.mask.shape}, and does not fit k-space of {np.shape(x)}")
        return _aligned(self.mask, x) * x

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.forward(y)


class SampledFourier(Transform):
    """P F. Its `gram` needs no shifts, and no transform along whole lines."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling, self.coverage, self.roots = sampling, sampling.mask, sampling.mask
        self.points = _grid(sampling.mask.shape[-2:])
        mask = np.fft.ifftshift(sampling.mask, AXES)
        for line in (np.s_[..., :1, :], np.s_[..., :1]):
            mask = mask[line] if (mask == mask[line]).all() else mask
        self._response = mask.astype(np.complex64)
        self._kernels: dict[np.dtype, np.ndarray] = {}

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.sampling.forward(fft2c(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return ifft2c(self.sampling.forward(y))

    def convolve(self, images: np.ndarray) -> np.ndarray:
        response, dtype = self._response, images.dtype
        if response.size == 1 or response.size not in response.shape[-2:]:
            return filtered(images, _aligned(response, images))
        if dtype not in self._kernels:  # whole lines go there and back while they are in the cache
            self._kernels[dtype] = c2c(response.ravel().astype(dtype), forward=False, inorm=2)
        axis = images.ndim - 1 - (response.shape[-1] == 1)
        return convolve_axis(images, images, axis, self._kernels[dtype], threads_for(images))

    def restored(self, coils: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Zero padding stays zero: it sets the image's resolution, and is no gap to fill."""
        kspace = fft2c(coils) * np.outer(*(_unpadded(np.asarray(self.roots.any(axis))) for axis in (1, 0)))
        np.copyto(kspace, samples, "same_kind", where=self.roots)
        return ifft2c(kspace)


def cartesian(mask: np.ndarray, maps: np.ndarray | None) -> Linear:
    """From x (sets, H, W) to k-space (coils, H, W). One coil needs no maps."""
    sampled = Sampling(mask) @ Fourier()
    return sampled if maps is None else sampled @ Coils(maps)


def _aligned(mask: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The frames of a mask are the first axes of the data."""
    return mask.reshape(*mask.shape[:-2], *[1] * (np.ndim(data) - mask.ndim), *mask.shape[-2:])


@lru_cache(maxsize=4)
def _grid(shape: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(np.indices(shape, np.float32), 0, -1) - np.float32(np.array(shape) // 2)


def _unpadded(lines: np.ndarray) -> np.ndarray:
    """All lines, unless both ends are empty for much longer than any gap between the measured `lines`."""
    offsets = np.arange(len(lines)) - len(lines) // 2
    reach, gap = np.abs(offsets[lines]).max(initial=0), np.diff(offsets[lines]).max(initial=1)
    return np.abs(offsets) <= (reach if len(lines) // 2 - reach > 2 * gap else len(lines))
