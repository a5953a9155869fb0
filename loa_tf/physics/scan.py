"""One volume as the scanner measured it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from loa_tf.physics.geometry import Geometry
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.base import Transform
from loa_tf.physics.operators.cartesian import SampledFourier, Sampling
from loa_tf.physics.operators.multiband import Multiband
from loa_tf.physics.operators.off_grid import Gridding
from loa_tf.physics.operators.off_resonance import OffResonant


@dataclass(frozen=True, eq=False)
class Scan:
    """Centred k-space (S, C, H, W) as complex64, with whatever else its file held.

    With a `trajectory` it is off the grid, and `kspace` is (S, C, readouts, samples). With several `bands`,
    its slice s is the sum of slices s, s + S, s + 2S... of the image and of the `calibration`.
    """

    kspace: np.ndarray
    mask: np.ndarray | None = None  # (H, W) or (S, H, W)
    geometry: Geometry = Geometry()
    noise_scan: np.ndarray | None = None  # (C, samples), taken with no excitation
    calibration: np.ndarray | None = None  # k-space of a separate reference scan, shaped as `kspace`
    notes: tuple[str, ...] = ()  # how the file was understood
    trajectory: np.ndarray | None = None  # ([S,] readouts, samples, 2), in cycles per field of view
    shape: tuple[int, ...] | None = None  # (H, W) of the image, if there is a trajectory
    echo: np.ndarray | None = None  # (S,), of a 3-D scan's partial echo: the frequencies that were measured
    times: np.ndarray | None = None  # the seconds of each sample; they broadcast to `kspace[:, 0]`
    field_map: np.ndarray | None = None  # (S, *image_shape), in Hz
    bands: int = 1  # slices that were excited at once
    band_shift: float = 0.0  # of each from the one before, as a share of the columns
    _griddings: list[Gridding] = field(default_factory=list, init=False, repr=False)

    def sampling(self, index: int) -> Transform:
        """How a slice was sampled."""
        transform = self._fourier(index)
        if self.bands > 1 and self.calibration is not None:
            transform = Multiband(transform, self.calibration[index :: len(self.kspace)], self.band_shift)
        if self.field_map is not None and self.times is not None:
            times = np.broadcast_to(self.times, self.kspace[:, 0].shape)
            transform = OffResonant(transform, self.field_map[index], times[index])
        return transform

    def _fourier(self, index: int) -> Transform:
        """Off the grid, a sample that is zero in every coil was not measured."""
        if self.trajectory is None:
            mask = True if self.mask is None else self.mask
            return SampledFourier(Sampling(np.broadcast_to(mask, self.kspace[:, 0].shape)[index]))
        points = np.broadcast_to(self.trajectory, (*self.kspace[:, 0].shape, 2))[index]
        measured = self.kspace[index].any(axis=0) | (not self.kspace[index].any())
        for known in self._griddings:  # slices mostly share one, which takes long to make
            if np.array_equal(known.points, points) and np.array_equal(known.roots > 0, measured):
                return known
        self._griddings[1:] = [gridding := Gridding(Nufft(points, self.coil_shape[2:]), measured)]
        return gridding

    @cached_property
    def reference(self) -> "Scan | None":
        """The separate reference scan."""
        if self.calibration is None or not self.calibration.any():
            return None
        return Scan(self.calibration, np.asarray(self.calibration.any(axis=1)))

    @property
    def image_shape(self) -> tuple[int, ...]:
        """Of the image that a slice's samples give, in which its bands lie one below the other."""
        height, width = self.coil_shape[2:]
        return self.bands * height, width

    @property
    def coil_shape(self) -> tuple[int, ...]:
        """(S, C, H, W): that of the coils' images, and of their maps."""
        slices, coils, *shape = self.kspace.shape
        return (self.bands * slices, coils, *(self.shape or shape))

    def bands_of(self, index: int) -> range:
        """The slices of the image that a slice of the samples holds."""
        return range(index, self.coil_shape[0], len(self.kspace))

    def stacked(self, slices: np.ndarray) -> np.ndarray:
        """From the image's slices (bands · S, ..., H, W) to (S, ..., bands · H, W)."""
        bands = np.moveaxis(slices.reshape(self.bands, -1, *slices.shape[1:]), 0, -3)
        return bands.reshape(*bands.shape[:-3], *self.image_shape)
