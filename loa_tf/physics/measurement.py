"""One slice of a scan, prepared for the data term ½‖Ax − y‖², and the way back from x to a picture."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.noise import estimate_noise
from loa_tf.physics.noise_floor import Floor, noise_floor
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.physics.phase import blurred, unit

FAINT = 1e-4  # given maps count as zero where they are this much weaker than at their strongest


@dataclass(frozen=True, eq=False)
class Measurement:
    """k-space with white noise and maps with Σ|S|² ≤ 1, which is what a model is made for.

    Its unknown is x (sets, H, W), one image for each set of maps. Its coils may be mixtures of the scan's.
    """

    kspace: np.ndarray  # (coils, H, W)
    mask: np.ndarray  # (H, W)
    maps: np.ndarray | None = None  # (sets, coils, H, W)
    unmix: np.ndarray | None = None  # (the scan's coils, these): back to the scan's own coils and units
    scale: float = 0.0  # if a pilot has found it: the size of what should be smoothed away, in these units
    start: np.ndarray | None = None  # a first x, if there is a better one than the zero-filled image
    is_narrow: bool = False  # whether the maps had to be estimated from only a few central lines

    @property
    def coils(self) -> int:
        return len(self.kspace)

    @property
    def sets(self) -> int:
        """Two if the object is wider than the field of view, else one."""
        return 1 if self.maps is None else len(self.maps)

    @cached_property
    def operator(self) -> Any:
        return cartesian(self.mask, self.maps)

    def noise(self) -> float:
        """The noise level by which a task weight is chosen."""
        return float(estimate_noise(self.kspace[None], self.mask, self.maps)[0])

    def predict(self, x: np.ndarray) -> np.ndarray:
        """F S x: all of the k-space that x implies."""
        return fft2c(self._seen(x))

    def gridded(self, kspace: np.ndarray) -> np.ndarray:
        """The zero-filled coil images of any k-space that was sampled as this one is."""
        return ifft2c(self.mask * kspace)

    def blurred(self, width: float) -> np.ndarray:
        """The coil images under a Gaussian window, whose deviation is `width` samples."""
        return blurred(self.kspace, width)

    def floor(self) -> Floor:
        """The noise and the finest detail in outer k-space."""
        return noise_floor(self.kspace, self.mask)

    def restored(self, coils: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Coil images with the `measured` samples put back."""
        return ifft2c(np.where(self.mask, measured, fft2c(coils)))

    def coil_images(self, x: np.ndarray) -> np.ndarray:
        """What the scan's own coils would see of x, in its units."""
        return self._unmixed(self._seen(x))

    def own_maps(self) -> np.ndarray | None:
        """The maps for the scan's own coils, with Σ|S|² = 1 wherever they are not zero."""
        return None if self.maps is None else normalised_maps(self._unmixed(self.maps))

    def image(
        self, x: np.ndarray, maps: np.ndarray | None = None, measured: np.ndarray | None = None
    ) -> np.ndarray:
        """The picture (H, W) in the scan's units. Given the scan's `measured` k-space, that is put back."""
        coils = self.coil_images(x)
        if measured is not None:
            coils = self.restored(coils, measured)
        return combined(coils, maps, None if self.maps is None else self._unmixed(self.maps[0]))

    def _seen(self, x: np.ndarray) -> np.ndarray:
        return x if self.maps is None else (self.maps * x[:, None]).sum(0)

    def _unmixed(self, coils: np.ndarray) -> np.ndarray:
        return coils if self.unmix is None else mixed(self.unmix, coils)


def combined(
    coils: np.ndarray, maps: np.ndarray | None = None, guide: np.ndarray | None = None
) -> np.ndarray:
    """One picture from coil images (C, H, W).

    The user's `maps` (sets, C, H, W) define it by least squares; two sets add in squares. Otherwise its size
    is the coils' root sum of squares, and its phase is that along `guide` (C, H, W), or the brightest coil's.
    """
    if maps is not None:
        parts = (normalised_maps(maps).conj() * coils).sum(1) * _inverse(
            np.hypot.reduce(np.abs(maps), axis=1)
        )
        return parts[0] if len(parts) == 1 else np.hypot(*np.abs(parts)) * unit(parts[0])
    if len(coils) == 1:
        return coils[0]
    peaks = np.abs(coils).max((1, 2))
    peak = float(peaks.max()) or 1.0
    coils = coils * (1 / peak)  # squares would leave float32's range
    along = coils[peaks.argmax()] if guide is None else (guide.conj() * coils).sum(0)
    return peak * root_sum_of_squares(coils) * unit(along)


def normalised_maps(maps: np.ndarray) -> np.ndarray:
    """Each set of `maps` (sets, C, H, W) with Σ|S|² = 1, or zero where it is faint."""
    maps = maps * (1 / (float(np.abs(maps).max()) or 1.0))
    return maps * _inverse(root_sum_of_squares(maps))[:, None]


def _inverse(strength: np.ndarray) -> np.ndarray:
    return np.divide(1, strength, out=np.zeros_like(strength), where=strength > FAINT * strength.max())
