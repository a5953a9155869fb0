"""From a slice's k-space to a `Measurement`: whitened, compressed, and with coil maps."""

import numpy as np

from loa_tf.physics.coils.espirit import COARSE, WIDEST, Fineness, centre, espirit, is_narrow
from loa_tf.physics.coils.mixing import compression, mixed
from loa_tf.physics.measurement import Measurement, normalised_maps
from loa_tf.recon.inversion import maps_on_grid

__all__ = ["Measurement", "prepare"]


def prepare(
    kspace: np.ndarray,
    mask: np.ndarray,
    maps: np.ndarray | None = None,
    whitener: np.ndarray | None = None,
    calibration: np.ndarray | None = None,
    virtual_coils: int | None = None,
    fineness: Fineness = COARSE,
) -> Measurement:
    """Prepare a slice (C, H, W). Its `maps` are normalised, or estimated from `calibration` or itself."""
    kspace = kspace * mask
    if maps is None and len(kspace) == 1:
        return Measurement(kspace, mask)

    mix, unmix = mixtures(centre(kspace, min(WIDEST, *mask.shape)), whitener, virtual_coils)
    kspace = _mixed(mix, kspace)
    if maps is not None:
        sets = normalised_maps(_mixed(mix, maps if maps.ndim == 4 else maps[None]))
    elif len(kspace) == 1:
        sets = np.ones((1, *kspace.shape), kspace.dtype)
    elif calibration is not None and calibration.any():
        sets = espirit(_mixed(mix, calibration), np.abs(calibration).sum(axis=0) > 0, fineness)
    elif is_narrow(mask) and centre(kspace, min(WIDEST, *mask.shape)).any():
        return Measurement(kspace, mask, maps_on_grid(kspace, mask), unmix, is_narrow=True)
    else:
        sets = espirit(kspace, mask, fineness)
    return Measurement(kspace, mask, sets, unmix)


def mixtures(
    middle: np.ndarray, whitener: np.ndarray | None, virtual_coils: int | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The matrices to white virtual coils and back, from the `middle` of k-space. None leaves the coils."""
    mix, unmix = whitener, None if whitener is None else np.linalg.inv(whitener)
    if virtual_coils and virtual_coils < len(middle):
        fewer = compression(_mixed(mix, middle).reshape(len(middle), -1), virtual_coils)
        mix = fewer if mix is None else fewer @ mix
        unmix = fewer.conj().T if unmix is None else unmix @ fewer.conj().T
    return mix, unmix


def _mixed(matrix: np.ndarray | None, coils: np.ndarray) -> np.ndarray:
    return coils if matrix is None else mixed(matrix, coils)
