"""One slice that was sampled along a trajectory, prepared for the data term ½‖√W (F S x − y)‖²."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loa_tf.models.tuning import PHASE_WIDTH
from loa_tf.physics.coils.mixing import mixed
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.measurement import Measurement, normalised_maps
from loa_tf.physics.noise_floor import Floor, fitted_floor
from loa_tf.physics.operators.base import Linear
from loa_tf.physics.operators.coils import Coils
from loa_tf.physics.operators.off_grid import Gridding
from loa_tf.physics.phase import blurred, unit
from loa_tf.recon.off_grid.calibration import fitted_maps, near_centre
from loa_tf.recon.prepare import mixtures


@dataclass(frozen=True, eq=False, kw_only=True)
class OffGridMeasurement(Measurement):
    """Its `kspace` is √W y, (coils, readouts, samples), and its `mask` marks the samples that were measured.

    The density weights W make crowded samples count as one, so the prior meets what it knows from the grid:
    AᴴA is near 1 wherever k-space is covered. The noise is then that of a typical weighted sample.
    """

    sampling: Gridding

    @cached_property
    def operator(self) -> Linear:
        assert self.maps is not None
        return self.sampling @ Coils(self.maps)

    @property
    def radius(self) -> np.ndarray:
        """Of each measured sample, as a share of the trajectory's reach."""
        points = self.sampling.transform.trajectory[self.mask]
        return np.linalg.norm(points / np.maximum(np.abs(points).max(0), 1), axis=-1)

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.operator.forward(x)

    def gridded(self, kspace: np.ndarray) -> np.ndarray:
        return self.sampling.adjoint(kspace)

    def blurred(self, width: float) -> np.ndarray:
        return blurred(fft2c(self.gridded(self.kspace)), width)

    def floor(self) -> Floor:
        """Fitted without the weights, under which the noise would not be flat."""
        roots = self.sampling.roots[self.mask]
        samples = self.kspace[:, self.mask] / roots
        noise, detail = fitted_floor(samples, self.radius) or (0.0, float(np.median(np.abs(samples))))
        typical = float(np.median(roots))
        return Floor(typical * noise, typical * detail)

    def restored(self, coils: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """What the images leave unexplained is gridded, and added to them."""
        return coils + self.sampling.gridded(measured - self.sampling.transform.forward(coils))


def prepare_off_grid(
    kspace: np.ndarray,
    sampling: Gridding,
    maps: np.ndarray | None = None,
    whitener: np.ndarray | None = None,
    virtual_coils: int | None = None,
) -> OffGridMeasurement:
    """Prepare a slice (C, readouts, samples). Its `maps` (sets, C, H, W) are normalised, or else fitted."""
    kspace = sampling.roots * kspace
    mix, unmix = mixtures(kspace[:, None, near_centre(sampling)], whitener, virtual_coils)
    if mix is not None:
        kspace, maps = mixed(mix, kspace), None if maps is None else mixed(mix, maps)
    flat = np.ones((1, len(kspace), *sampling.transform.shape), np.complex64)
    m = OffGridMeasurement(kspace, sampling.measured, flat, unmix, sampling=sampling)
    if maps is not None or len(kspace) == 1 or not kspace.any():
        return replace(m, maps=normalised_maps(flat if maps is None else maps))
    maps = normalised_maps(fitted_maps(kspace, sampling)[None])
    return replace(m, maps=maps * unit((maps.conj() * m.blurred(PHASE_WIDTH)).sum(1, keepdims=True)))
