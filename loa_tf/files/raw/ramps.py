"""Readouts whose samples are unevenly spaced, since the gradient was still changing while they were taken."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import check_size

DAMPING = 1e-3  # keeps samples that crowd together from raising their noise
NOTE = "Samples taken on the gradient's ramps were interpolated to an even spacing."


@dataclass(frozen=True)
class Ramps:
    """A readout gradient that rises, holds and falls, and when it is sampled. Times are in microseconds."""

    up: float
    flat: float
    down: float
    delay: float = 0  # until sampling starts; if 0, the samples lie about the gradient's middle
    dwell: float = 0  # between samples; if 0, they end as early as they start late
    is_sinusoidal: bool = False

    def evened(self, samples: np.ndarray, turns: float = 0) -> np.ndarray:
        """As many samples (coils, length) over the same range, at even steps.

        Siemens moves the field by a fixed frequency, which is exact only on the flat top. `turns` is the
        phase that the move gives across the readout, in whole turns, from which the error is undone.
        """
        matrix, lag = _regridding(self, samples.shape[1])
        return (samples * np.exp(2j * np.pi * turns * lag).astype(np.complex64)) @ matrix

    def area(self, times: np.ndarray) -> np.ndarray:
        """Under a gradient of height 1, up to these times."""

        def ramp(time: np.ndarray, duration: float) -> np.ndarray:
            x = time.clip(0, duration) / (duration or 1)
            return duration * ((1 - np.cos(np.pi / 2 * x)) * 2 / np.pi if self.is_sinusoidal else x**2 / 2)

        left = self.up + self.flat + self.down - times
        fall = ramp(np.array(self.down), self.down) - ramp(left, self.down)
        return ramp(times, self.up) + (times - self.up).clip(0, self.flat) + fall


def interpolation(taken: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix (taken, wanted) that resamples the signal of an object within the widest step's field."""
    check_size((len(taken), len(wanted)))
    step = np.abs(np.diff(taken)).max()
    gram, cross = (np.sinc(np.subtract.outer(taken, points) / step) for points in (taken, wanted))
    return np.linalg.solve(gram + DAMPING * np.eye(len(taken)), cross).astype(np.float32)


@lru_cache(maxsize=4)
def _regridding(ramps: Ramps, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix, and by what share of the range each sample lags behind those of a constant gradient."""
    total = ramps.up + ramps.flat + ramps.down
    dwell = ramps.dwell or (total - 2 * ramps.delay) / length
    times = (ramps.delay or (total - length * dwell) / 2) + dwell * (np.arange(length) + 0.5)
    taken = ramps.area(times)
    if not taken[-1] > taken[0]:
        raise InputError("the timings in its header put no sample on the readout's gradient")
    lag = (times - taken) / np.ptp(taken)
    return interpolation(taken, np.linspace(taken[0], taken[-1], length)), lag - lag[length // 2]
