"""Sampling on the grid: A = P F S, for a mask P, the Fourier transform F and coil maps S."""

from functools import cached_property, reduce

import numpy as np

from loa_tf._support.threads import in_shares
from loa_tf.physics.fourier import fft2c, filtered, ifft2c, shares_of


class Fourier:
    """One coil: A = P F, from x (1, H, W) to k-space (1, H, W)."""

    maps = None
    norm_bound = 1.0

    def __init__(self, mask: np.ndarray) -> None:
        self.mask = mask
        self._response = _response(mask)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.mask * fft2c(x)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return ifft2c(self.mask * y)

    def gram(self, x: np.ndarray) -> np.ndarray:
        return filtered(x.copy(), self._response)

    def spectrum(self) -> np.ndarray:
        """The diagonal of AᴴA in k-space, in the FFT's order."""
        return np.fft.ifftshift(self.mask)[None].astype(np.float32)


class Sense:
    """Several coils: from x (sets, H, W) to k-space (C, H, W), with `maps` (sets, C, H, W).

    An object that is wider than the field of view has two sets of maps, and an image for each. Every coil
    sees their sum.
    """

    def __init__(self, mask: np.ndarray, maps: np.ndarray) -> None:
        self.mask, self.maps = mask, np.ascontiguousarray(maps)
        self._response, self._conjugates = _response(mask), self.maps.conj()

    @cached_property
    def norm_bound(self) -> float:
        """Gershgorin's bound on SᴴS, at the pixel where it is largest."""
        products = np.abs(np.einsum("schw,tchw->sthw", self._conjugates, self.maps))
        return float(products.sum(1).max()) ** 0.5

    def coil_images(self, x: np.ndarray) -> np.ndarray:
        """S x."""
        return (self.maps * x[:, None]).sum(0)

    def combine(self, coil_images: np.ndarray) -> np.ndarray:
        """Sᴴ, the adjoint of `coil_images`."""
        return (self._conjugates * coil_images).sum(1)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.mask * fft2c(self.coil_images(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.combine(ifft2c(self.mask * y))

    def gram(self, x: np.ndarray) -> np.ndarray:
        sets, coils = self.maps.shape[:2]
        shares = shares_of(self.maps[0])

        def some_coils(share: int) -> np.ndarray:
            total, term = np.zeros_like(x), np.empty_like(x)
            for coil in range(share, coils, shares):  # one at a time stays in the cache
                np.multiply(self.maps[:, coil], x, out=term)
                seen = self._sampled(term.sum(0, keepdims=True) if sets > 1 else term)
                total += np.multiply(self._conjugates[:, coil], seen, out=term)
            return total

        return reduce(np.add, in_shares(some_coils, shares))

    def spectrum(self) -> np.ndarray:
        """The diagonal of AᴴA in k-space, in the FFT's order: the mask, blurred by the maps' spectra."""
        spread = np.fft.ifftshift((np.abs(fft2c(self.maps)) ** 2).sum(1), (-2, -1))
        blur = np.fft.fft2(spread).conj() / self.mask.size
        return np.maximum(filtered(self._response * np.ones_like(blur), blur).real, 0)

    def _sampled(self, images: np.ndarray) -> np.ndarray:
        """FᴴPF, which may overwrite `images`."""
        return filtered(images, self._response)


def cartesian(mask: np.ndarray, maps: np.ndarray | None) -> Fourier | Sense:
    return Fourier(mask) if maps is None else Sense(mask, maps)


def _response(mask: np.ndarray) -> np.ndarray:
    """The mask in the FFT's order. Whole lines need no transform along them, so that axis gets length 1."""
    mask = np.fft.ifftshift(mask)
    mask = mask[:1] if (mask == mask[:1]).all() else mask
    return (mask[:, :1] if (mask == mask[:, :1]).all() else mask).astype(np.complex64)
