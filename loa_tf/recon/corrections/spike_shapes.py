"""What a spike did to its readout: it spoilt a short run of samples, or it rings along the whole of it.

A spike rings, as a sinc, if it comes to lie between two samples when the readout's oversampling is removed.
Each shape is fitted by least squares in the metric Q of `surprise.py`, and the one that gains most is kept.
"""

from typing import NamedTuple

import numpy as np
from ducc0.fft import c2c

SINC_SEARCH = (np.arange(-6, 7) / 4, np.arange(-4, 5) / 32, np.arange(-4, 5) / 256)  # for its place, in turn
SINC_TERMS = 2  # its amplitude, and its place
LEAST_GAIN = 0.5  # a run that gains a smaller share of its energy spares the background, as signal does
WINDOW = np.arange(-4, 5)  # a run lies within this of the spike's peak, and holds that or its neighbour
RUNS = np.array([(a <= WINDOW) & (b >= WINDOW) for a in WINDOW[:6] for b in WINDOW[3:] if a <= b])


class Line(NamedTuple):
    """A row or column of L samples."""

    residual: np.ndarray  # Qy, (C, L)
    weights: np.ndarray  # which give Q along it
    measured: np.ndarray
    free: np.ndarray  # the samples that a run of several may take


class Fit(NamedTuple):
    gain: float  # by which yᴴQy falls
    terms: float
    samples: np.ndarray  # (C, L)


def sinc(line: Line, peak: int) -> Fit:
    """The k-space of a wave that ends at the image's edges."""
    place, pixels = float(peak), np.fft.fftfreq(len(line.weights))
    for shifts in SINC_SEARCH:
        sincs = c2c(np.exp(2j * np.pi * np.outer(place + shifts, pixels)), [1], inorm=2) * line.measured
        norms = np.maximum(np.abs(c2c(sincs, [1], inorm=1)) ** 2 @ line.weights, 1e-2)
        seen = line.residual @ sincs.conj().T
        gains = (np.abs(seen) ** 2).sum(0) / norms
        place += shifts[best := gains.argmax()]
    return Fit(gains[best], SINC_TERMS, np.outer(seen[:, best] / norms[best], sincs[best]))


def run(line: Line, peak: int, price: float) -> Fit:
    """The run that gains most, if each of its samples costs `price`."""
    length = len(line.weights)
    places = (peak + WINDOW) % length
    runs = RUNS & (line.free[places] & (places == peak + WINDOW) | (WINDOW == 0))
    gram = np.fft.ifft(line.weights)[(WINDOW[:, None] - WINDOW) % length]
    seen = runs[..., None] * line.residual[:, places].T
    amplitudes = np.linalg.solve(np.where(runs[:, None] & runs[..., None], gram, np.eye(len(WINDOW))), seen)
    gains, terms = (seen.conj() * amplitudes).real.sum((1, 2)), np.maximum(runs.sum(1), 1)
    gains *= gains >= LEAST_GAIN * np.square(np.abs(amplitudes)).sum((1, 2))
    best, samples = (gains - price * terms).argmax(), np.zeros_like(line.residual)
    samples[:, places[runs[best]]] = amplitudes[best, runs[best]].T
    return Fit(gains[best], terms[best], samples)
