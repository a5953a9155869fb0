"""Better coil maps, once there is an image: JSENSE's step on the maps (Ying and Sheng, 2007)."""

import numpy as np

from loa_tf.physics.fourier import filtered
from loa_tf.physics.phase import gaussian_window

WIDTH = 6.0  # the deviation of the correction's spectrum, in samples of k-space
FAINT = 1e-3  # of the brightest region's power; the maps of fainter ones change less


def refined(maps: np.ndarray, x: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """`maps` (sets, C, H, W), plus the smooth change that best explains `misfit` with x (sets, H, W).

    `misfit` (C, H, W) holds the coil images of the data's residual. The fit is a local least-squares one.
    Frames that share the maps are the first axis of both x and `misfit`.
    """
    window = np.fft.ifftshift(gaussian_window(x.shape[-2:], WIDTH))
    x, misfit = x.reshape(-1, *x.shape[-3:]), misfit.reshape(-1, *misfit.shape[-3:])
    power = filtered((x * x.conj()).sum((0, 1)), window).real
    if not power.max() > 0:
        return maps
    inside = maps.any(axis=1, keepdims=True)
    pull = sum(frame.conj()[:, None] * coils for frame, coils in zip(x, misfit, strict=True))
    return maps + filtered(np.asarray(pull), window) * (inside / (power + FAINT * power.max()))
