"""The slow phase of each frame of a series."""

import numpy as np

from loa_tf.physics.fourier import filtered
from loa_tf.physics.phase import unit
from loa_tf.settings.series import SeriesConfig


def slow_phases(x: np.ndarray, c: SeriesConfig) -> np.ndarray:
    """u of size 1, for x (sets, frames, H, W), such that x / u is nearly real and alike in all frames.

    A late echo's phase may wind faster than a blur can follow, but its turn from the echo before is slow.
    So the turns are chained from the strongest frame outwards. Each result is then set against the frames
    that are already done, so that errors do not add up.
    """
    slow, turning = (_window(x.shape[-2:], deviation) for deviation in (c.phase_blur, c.turn_blur))
    strongest = int(np.vecdot(x, x).real.sum((0, 2)).argmax())
    u = np.empty_like(x)
    u[:, strongest] = unit(filtered(x[:, strongest].copy(), slow))
    for step, end in ((1, x.shape[1]), (-1, -1)):
        done = x[:, strongest] * u[:, strongest].conj()
        for n in range(strongest + step, end, step):
            chained = u[:, n - step] * unit(filtered(x[:, n] * x[:, n - step].conj(), turning))
            u[:, n] = chained * unit(filtered(x[:, n] * (chained * done).conj(), slow))
            done = done / 2 + x[:, n] * u[:, n].conj()
    return u


def _window(shape: tuple[int, ...], deviation: float) -> np.ndarray:
    """The spectrum of a Gaussian blur, in the FFT's order, and free of denormal numbers."""
    rows, columns = (np.exp(-2 * (np.pi * deviation * np.fft.fftfreq(n)) ** 2) for n in shape)
    window = np.outer(rows, columns)
    return np.where(window > 1e-8, window, 0).astype(np.float32)
