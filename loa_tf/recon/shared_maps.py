"""Coil maps alone, for scans that are to share them."""

import numpy as np

from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.models.base import Model
from loa_tf.physics.scan import Scan
from loa_tf.recon.slices import Slices


def estimate_maps(
    scan: Scan, model: Model, virtual_coils: int | None = None, given: np.ndarray | None = None
) -> np.ndarray:
    """The maps (slices, sets, C, H, W) that `reconstruct` would use for a scan of several coils."""
    slices = Slices(scan, None, given, virtual_coils)
    maps = np.zeros((len(slices), 2, *scan.coil_shape[1:]), np.complex64)
    with one_blas_thread():
        for n, m in enumerate(side_by_side(lambda n: slices.prepared(n, model), range(len(slices)))):
            maps[n, : m.sets] = m.own_maps()
    return maps if maps[:, 1].any() else maps[:, :1]
