"""Scans off the grid for tests, by the exact sum in float64."""

import numpy as np

from loa_tf.physics.trajectories import draw_trajectory
from tests.scans import full_scan

SIDES = (32, 32)
POINTS = draw_trajectory("spokes:21", SIDES)


def waves(points, shape):
    """The matrix (points, pixels) of the transform."""
    places = np.stack(np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij"), -1)
    return np.exp(-2j * np.pi * points.reshape(-1, 2) @ places.reshape(-1, 2).T) / np.prod(shape) ** 0.5


def exact(images, points):
    """The samples (..., readouts, samples) of images (..., H, W)."""
    rows, columns = (
        np.exp(-2j * np.pi * points[..., axis, None] * (np.arange(n) - n // 2) / n) / n**0.5
        for axis, n in enumerate(images.shape[-2:])
    )
    return np.einsum("...hw,rnh,rnw->...rn", images, rows, columns, optimize=True)


def scan_of(points=POINTS, shape=SIDES, slices=1, coils=4):
    """Samples (S, C, readouts, samples), the images, and the maps."""
    scan = full_scan(shape, slices, coils)
    maps = np.ones((slices, 1, *shape)) if scan.maps is None else scan.maps
    return exact(maps * scan.truth[:, None], points).astype(np.complex64), scan.truth, maps


def partitioned(kspace):
    """The partitions of slices, with zero frequency in the middle."""
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(kspace, 0), axis=0, norm="ortho"), 0)
