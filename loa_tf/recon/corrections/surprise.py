"""How far each sample of k-space lies from what its neighbours predict.

An image is dark in places, and that ties neighbouring samples together. Take its pixels as independent, with
a smooth variance 1/w. Then Q = F diag(w) Fᴴ is the samples' inverse covariance, and if w has a mean of 1,
(Qy)(k) is the sample at k less its best prediction from the others. Near the centre of k-space that is ten
or more times smaller than the sample, whereas a fault in one sample keeps its size.
"""

from typing import NamedTuple

import numpy as np
from ducc0.fft import c2c
from numpy.typing import ArrayLike

from loa_tf.physics.fourier import filtered
from loa_tf.physics.phase import gaussian_window

VARIANCE_BANDWIDTH = 13.0  # the deviation of the variance's spectrum, in samples
LEAST_VARIANCE = 1e-3  # of the mean variance
REACH, NEIGHBOURS = 16, 48  # a sample is compared with this many measured ones, if they lie so near

_OFFSETS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
_OFFSETS = _OFFSETS[:, np.argsort(np.hypot(*_OFFSETS), kind="stable")[1 : 3 * REACH**2]]  # about a disc

Site = tuple[int, int]


class Samples(NamedTuple):
    """One slice, on the grid or off it."""

    y: np.ndarray  # (C, H, W), and zero where it was not measured
    points: np.ndarray  # (H, W): each sample's place in k-space, as a complex number
    measured: np.ndarray
    judged: np.ndarray  # those that can be judged by their neighbours
    on_grid: bool

    def origin(self, site: Site) -> Site:
        """The centre of k-space, which off the grid is on the readout of `site`."""
        row = len(self.points) // 2 if self.on_grid else site[0]
        return row, int(np.abs(self.points[row]).argmin())


def surprise(kspace: np.ndarray, on_grid: bool) -> tuple[np.ndarray, np.ndarray]:
    """Qy for samples (C, H, W), and w in the order that `filtered` takes.

    Off the grid a sample's neighbours are those of its own readout, and w is the same for all readouts.
    """
    axes = [1, 2] if on_grid else [2]
    images = c2c(kspace, axes)
    power = np.square(np.abs(images)).sum(0)
    power = power if on_grid else power.mean(0, keepdims=True)
    window = np.fft.ifftshift(gaussian_window(power.shape, VARIANCE_BANDWIDTH))
    variance = np.maximum(filtered(power.astype(np.complex64), window).real, 0) / (power.mean() or 1)
    weights = 1 / (variance + LEAST_VARIANCE)
    weights /= weights.mean()
    images *= weights
    return c2c(images, axes, forward=False, inorm=2, out=images), weights


def neighbours(sizes: np.ndarray, measured: np.ndarray, sites: ArrayLike) -> np.ndarray:
    """The `sizes` (H, W) of the measured samples about each of `sites` (n, 2), nearest first.

    Where there are too few, the rest are negative.
    """
    padded = np.pad(np.where(measured, sizes, -1), REACH, constant_values=-1)
    near = padded[tuple(np.array(sites, int).reshape(-1, 2).T[..., None] + REACH + _OFFSETS[:, None])]
    return np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable")[:, :NEIGHBOURS], 1)
