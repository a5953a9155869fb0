"""k-space for the tests of raw files. Arrays are (coils, readout, lines)."""

import numpy as np

from benchmarks.raw_files import mrd_line


def fft(array, axes=(-2, -1), transform=np.fft.fftn):
    return np.fft.fftshift(transform(np.fft.ifftshift(array, axes), axes=axes, norm="ortho"), axes)


def ifft(array, axes=(-2, -1)):
    return fft(array, axes, np.fft.ifftn)


def kspace_of(shape, seed=0, coils=3):
    """Of a lopsided, speckled ellipse in the middle of the field, in any number of dimensions."""
    axes = np.meshgrid(*((np.arange(n) - n // 2) / (n / 2) for n in shape), indexing="ij")
    inside = sum(axis**2 for axis in axes) < 0.6
    image = inside * (1 + 0.5 * axes[0] + 0.3 * np.random.default_rng(seed).random(shape))
    maps = [np.exp((0.5 + 0.3j) * (np.cos(2 * c) * axes[0] + np.sin(2 * c) * axes[1])) for c in range(coils)]
    return fft(image * np.array(maps), tuple(range(1, len(shape) + 1))).astype(np.complex64)


def oversampled(kspace):
    """With twice the field along the readout."""
    rows = kspace.shape[1]
    padding = [(0, 0), (rows - rows // 2, rows // 2)] + [(0, 0)] * (kspace.ndim - 2)
    return fft(np.pad(ifft(kspace, (1,)), padding), (1,))


def delayed(kspace, samples, phase):
    """As a late gradient and an eddy current leave it."""
    x = np.fft.fftshift(np.fft.fftfreq(kspace.shape[1]))[:, None]
    return fft(ifft(kspace, (1,)) * np.exp(1j * (2 * np.pi * samples * x + phase)), (1,))


def only(kspace, lines):
    return kspace * np.isin(np.arange(kspace.shape[-1]), lines)


def mrd_lines(kspace, chosen, *flags, first=0, **fields):
    """The chosen columns as readouts, numbered so that column `first` is line 0."""
    return [mrd_line(kspace[..., column], column - first, *flags, **fields) for column in chosen]


def noted(scan, words):
    return any(words in note for note in scan.notes)


def sampled_at(kspace, points):
    """At any frequencies along the readout, in cycles per field of view."""
    rows = kspace.shape[1]
    waves = np.exp(-2j * np.pi * np.outer(points, np.arange(rows) - rows // 2) / rows) / rows**0.5
    return waves @ ifft(kspace, (1,))


def parameters(**values):
    """Named numbers, as an ISMRMRD header holds them."""
    entry = "<userParameterLong><name>{}</name><value>{}</value></userParameterLong>"
    return "".join(entry.format(*pair) for pair in values.items())
