"""The slow phase of each frame of a series."""

import numpy as np

from loa_tf.models.tuning import PHASE_WIDTH
from loa_tf.physics.fourier import blur_response, filtered
from loa_tf.physics.phase import gaussian_window, unit
from loa_tf.settings.series import SeriesConfig


def slow_phases(x: np.ndarray, c: SeriesConfig) -> np.ndarray:
    """u of size 1, for x (sets, frames, H, W), such that x / u is nearly real and alike in all frames.

    The phase of a frame's wide blur serves if it leaves little that is imaginary. But a late echo's phase may
    wind faster than any blur can follow, while its turn from the echo before is slow. There the turns are
    chained from the strongest frame outwards, and set against the frames that are done, so that errors do not
    add up.
    """
    slow, turning = (blur_response(x.shape[-2:], blur) for blur in (c.phase_blur, c.turn_blur))
    u = unit(filtered(x.copy(), np.fft.ifftshift(gaussian_window(x.shape[-2:], PHASE_WIDTH))))
    left = filtered(x * u.conj(), turning)
    winds = np.square(left.imag).sum((0, 2, 3)) > c.imaginary * np.vecdot(left, left).real.sum((0, 2))
    strongest = int(np.vecdot(x, x).real.sum((0, 2)).argmax())
    if winds[strongest]:
        u[:, strongest] *= unit(filtered(x[:, strongest] * u[:, strongest].conj(), slow))
    for step, end in ((1, x.shape[1]), (-1, -1)) if winds.any() else ():
        done = x[:, strongest] * u[:, strongest].conj()
        for n in range(strongest + step, end, step):
            if winds[n]:
                chained = u[:, n - step] * unit(filtered(x[:, n] * x[:, n - step].conj(), turning))
                u[:, n] = chained * unit(filtered(x[:, n] * (chained * done).conj(), slow))
            done = done / 2 + x[:, n] * u[:, n].conj()
    return u
