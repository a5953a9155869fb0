"""Multiband: several slices are excited at once, and the coils receive their sum.

The slices, or bands, lie one below the other in one tall image (bands · H, W). So whatever serves one image
serves them too, and each has its own rows of the coil maps.
"""

from functools import cached_property

import numpy as np

from loa_tf.physics.fourier import filtered
from loa_tf.physics.noise import noise_deviation
from loa_tf.physics.operators.base import Transform


class Multiband(Transform):
    """`inner` of the sum in which band b lies b · `shift` · W pixels further along the rows.

    It is divided by √bands, so that its norm stays that of `inner`. `reference` is the single-band k-space
    (bands, C, H, W).
    """

    def __init__(self, inner: Transform, reference: np.ndarray, shift: float) -> None:
        self.inner, self.reference, self.points = inner, reference, inner.points
        self.bands = bands = len(reference)
        self.roots = inner.roots * np.float32(bands**-0.5)
        self.coverage = inner.coverage.repeat(bands, 0) / np.float32(bands)
        width = inner.coverage.shape[1]
        cycles = shift * np.arange(bands)[:, None, None] * np.fft.fftfreq(width, 1 / width)
        self._ramps = (np.exp(-2j * np.pi * cycles) / bands**0.5).astype(np.complex64)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.inner.forward(self._summed(x.astype(np.result_type(x, 1j))))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._spread(self.inner.adjoint(y))

    def convolve(self, images: np.ndarray) -> np.ndarray:
        return self._spread(self.inner.convolve(self._summed(images)))

    def restored(self, coils: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """What the images leave of the sum is noise and the finest detail. Each band takes its own share."""
        return coils + self._shares * (super().restored(coils, samples) - coils)

    @property
    def mask(self) -> np.ndarray:
        return self.inner.mask.repeat(self.bands, 0)

    @cached_property
    def _shares(self) -> np.ndarray:
        """For each row, by the power at the edge of its band's reference, with a mean of 1."""
        powers = np.square([noise_deviation(band, band.any(axis=0)) for band in self.reference])
        shares = powers / powers.mean() if powers.any() else powers + 1
        return shares.repeat(len(self.roots)).astype(np.float32)[:, None]

    def _summed(self, x: np.ndarray) -> np.ndarray:
        return filtered(x.reshape(*x.shape[:-2], self.bands, -1, x.shape[-1]), self._ramps).sum(-3)

    def _spread(self, total: np.ndarray) -> np.ndarray:
        bands = filtered(total[..., None, :, :].repeat(self.bands, -3), self._ramps.conj())
        return bands.reshape(*total.shape[:-2], -1, total.shape[-1])
