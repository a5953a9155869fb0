"""One volume as the scanner measured it."""

from dataclasses import dataclass

import numpy as np

from loa_tf.physics.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Scan:
    """Centred k-space (S, C, H, W) as complex64, with whatever else its file held.

    With a `trajectory` it is off the grid, and `kspace` is (S, C, readouts, samples).
    """

    kspace: np.ndarray
    mask: np.ndarray | None = None  # (H, W) or (S, H, W)
    geometry: Geometry = Geometry()
    noise_scan: np.ndarray | None = None  # (C, samples), taken with no excitation
    calibration: np.ndarray | None = None  # k-space of a separate reference scan, shaped as `kspace`
    notes: tuple[str, ...] = ()  # how the file was understood
    trajectory: np.ndarray | None = None  # ([S,] readouts, samples, 2), in cycles per field of view
    shape: tuple[int, ...] | None = None  # (H, W) of the image, if there is a trajectory

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.shape or self.kspace.shape[2:]

    @property
    def coil_shape(self) -> tuple[int, ...]:
        """(S, C, H, W): that of the coils' images, and of their maps."""
        return (*self.kspace.shape[:2], *self.image_shape)
