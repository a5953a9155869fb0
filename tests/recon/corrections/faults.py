"""Small scans, with and without faults."""

from dataclasses import replace

import numpy as np

from loa_tf.files import Scan
from loa_tf.physics.trajectories import draw_trajectory
from tests.off_grid.signals import scan_of
from tests.scans import full_scan, lines

SHAPE = (56, 64)


def on_grid(coils=4, slices=1, noise=0.005):
    mask = lines(SHAPE, 2, 16)
    return Scan((full_scan(SHAPE, slices, coils, noise=noise).kspace * mask).astype(np.complex64), mask)


def radial(delays=(0, 0, 0), phase=(0, 0), coils=4, shape=(48, 48), slices=1, angles=None):
    """Samples by the exact sum along late spokes, with the trajectory that was meant."""
    points = draw_trajectory("spokes:24", shape)
    if angles is not None:
        points = points[0, :, :1] * np.stack([np.cos(angles), np.sin(angles)], -1)[:, None]
    steps = (points[:, 1] - points[:, 0]) / shape
    rows, columns, across = delays
    taken = points + (steps @ [[rows, across], [across, columns]] * shape)[:, None]
    turns = np.exp(1j * steps @ phase / np.linalg.norm(steps, axis=1))
    kspace = scan_of(taken, shape, slices, coils)[0] * turns[:, None]
    noise = np.random.default_rng(0).normal(0, 0.003, (*kspace.shape, 2)).view(complex)[..., 0]
    return Scan((kspace + noise).astype(np.complex64), trajectory=points, shape=shape)


def peak(scan):
    return np.linalg.norm(scan.kspace, axis=1).max()


def spiked(scan, site, share, index=0):
    """With a spike of this share of the peak, whose phase differs between the coils."""
    kspace, coils = scan.kspace.copy(), scan.kspace.shape[1]
    kspace[index, :, *site] += (
        share * peak(scan) * np.exp(1j * (np.arange(coils) + sum(site)) ** 2) / coils**0.5
    )
    return replace(scan, kspace=kspace)
