"""Coil maps S, alone and under a transform."""

from functools import cached_property, reduce

import numpy as np
from ducc0.fft import c2c

from loa_tf._support.errors import InputError
from loa_tf._support.threads import in_shares
from loa_tf.physics.fourier import AXES, filtered, shares_of
from loa_tf.physics.operators.base import Linear, Product, Transform


class Coils(Linear):
    """S: from an image (..., H, W) to what the coils see, (..., coils, H, W), with `maps` (coils, H, W).

    An object that is wider than the field of view has `maps` (sets, coils, H, W), and an image for each set,
    (..., sets, H, W). Every coil sees their sum. Frames with maps of their own put their axis first.
    """

    def __init__(self, maps: np.ndarray) -> None:
        maps = np.ascontiguousarray(maps, np.result_type(np.asarray(maps), 1j))
        if maps.ndim < 3 or not np.isfinite(maps).all():
            raise InputError(
                f"coil maps are finite, and (coils, H, W) or (sets, coils, H, W); not {maps.shape}"
            )
        self.has_sets = maps.ndim > 3
        self.maps = maps if self.has_sets else maps[None]
        self.conjugates = self.maps.conj()

    @cached_property
    def norm_bound(self) -> float:
        """Gershgorin's bound on SᴴS, at the pixel where it is largest."""
        sets = [self.maps[..., n, None, :, :, :] for n in range(self.maps.shape[-4])]
        return float(max(np.abs((self.conjugates * each).sum(-3)).sum(-3).max() for each in sets)) ** 0.5

    @cached_property
    def blur(self) -> np.ndarray:
        """What the maps do to the coverage of k-space, as a response for `filtered`.

        Maps are smooth, so some of their pixels will do.
        """
        maps = self.maps
        step = max(1, min(maps.shape[-2:]) // 64)
        some = c2c(maps[..., ::step, ::step], [maps.ndim + axis for axis in AXES], inorm=2)
        power = np.square(np.abs(some)).sum(-3)
        spread = np.zeros((*power.shape[:-2], *maps.shape[-2:]), maps.dtype)
        rows, columns = (np.fft.fftfreq(n, 1 / n).round().astype(int) for n in power.shape[-2:])
        spread[..., rows[:, None], columns] = power
        return c2c(spread, [spread.ndim + axis for axis in AXES], forward=False)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return (self.maps * self.with_sets(x)[..., None, :, :]).sum(-4)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.as_given((self.conjugates * y[..., None, :, :, :]).sum(-3))

    def after(self, outer: Linear) -> Linear:
        return Sense(outer, self) if isinstance(outer, Transform) else super().after(outer)

    def with_sets(self, x: np.ndarray) -> np.ndarray:
        return x if self.has_sets else x[..., None, :, :]

    def as_given(self, x: np.ndarray) -> np.ndarray:
        return x if self.has_sets else x[..., 0, :, :]


class Sense(Product):
    """A transform of what the coils see. Its `gram` takes one coil at a time, which stays in the cache."""

    outer: Transform
    inner: Coils

    def gram(self, x: np.ndarray) -> np.ndarray:
        maps, conjugates = self.inner.maps, self.inner.conjugates
        x = self.inner.with_sets(x.astype(np.result_type(x, 1j), copy=False))
        (sets, coils), shares = maps.shape[-4:-2], shares_of(maps[..., 0, :, :, :])

        def some_coils(share: int) -> np.ndarray:
            total, term = np.zeros_like(x), np.empty_like(x)
            for coil in range(share, coils, shares):
                np.multiply(maps[..., coil, :, :], x, out=term)
                seen = self.outer.convolve(reduce(np.add, (term[..., n, None, :, :] for n in range(sets))))
                total += np.multiply(conjugates[..., coil, :, :], seen, out=term)
            return total

        return self.inner.as_given(reduce(np.add, in_shares(some_coils, shares)))

    def spectrum(self) -> np.ndarray:
        """The diagonal of AᴴA in k-space, in the FFT's order: the coverage, blurred by the maps' spectra."""
        blur = self.inner.blur
        return self.inner.as_given(filtered(self.outer.spectrum() * np.ones_like(blur), blur).real.clip(0))
