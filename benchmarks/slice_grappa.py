"""Slice-GRAPPA (Setsompop et al., MRM 67:1210, 2012), and then GRAPPA within each band.

A kernel leads from the measured neighbours in the sum to one band's sample. It is fitted to the sum of the
reference's bands. Split slice-GRAPPA (Cauley et al., MRM 72:93, 2014) fits it to each band alone, with zero
as the target for the others, and so leaks less.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import ifft2c
from loa_tf.recon.grappa import unfolded

KERNELS = ((3, 3), (5, 3), (5, 5))
WEIGHTS = tuple(10 ** np.arange(-6.5, 0))  # of the ridge, over the fit's mean eigenvalue
IN_PLANE = (1, 1 / 16, 1 / 4, 4, 16)  # the factors on that of the second GRAPPA


class Setting(NamedTuple):
    kernel: tuple[int, int]
    split: bool
    weight: float
    in_plane: float = 1


def shifts(bands: int, width: int, shift: float) -> np.ndarray:
    """The factors (bands, 1, 1, W) on k-space that move band b by b · shift · W columns."""
    return np.exp(-2j * np.pi * shift * np.outer(range(bands), np.arange(width) - width // 2))[:, None, None]


def parted(
    total: np.ndarray,
    reference: np.ndarray,
    shift: float,
    step: int,
    kernel: tuple[int, int],
    split: bool,
    weights: tuple[float, ...],
) -> Iterator[np.ndarray]:
    """For each of the ridge's `weights`, the bands' k-space (bands, C, H, W) where `total` (C, H, W) has any.

    That has every `step`-th column. A kernel spans so many rows and measured columns.
    """
    ramps, measured = shifts(len(reference), total.shape[-1], shift), total.any((0, 1))
    centre = (ramps * reference)[:, :, reference.any((0, 1, 3))][..., reference.any((0, 1, 2))]
    rows, columns = kernel[0] // 2, kernel[1] // 2 * step

    def patches(kspace: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(kspace, (2 * rows + 1, 2 * columns + 1), (1, 2))[..., ::step]
        return windows.transpose(1, 2, 0, 3, 4).reshape(*windows.shape[1:3], -1)

    sources = np.stack([patches(band) for band in centre]).reshape(
        len(centre), -1, len(total) * np.prod(kernel)
    )
    targets = centre[:, :, rows:-rows, columns:-columns].reshape(*centre.shape[:2], -1).swapaxes(1, 2)
    sources = sources if split else sources.sum(0, keepdims=True)
    powers, modes = np.linalg.eigh((sources.conj().swapaxes(1, 2) @ sources).sum(0))
    products = modes.conj().T @ (sources.conj().swapaxes(1, 2) @ targets)

    given = patches(np.pad(total.astype(np.complex64), [(0, 0), (rows, rows), (columns, columns)]))[
        :, measured
    ]
    for weight in weights:
        kernels = modes @ (products / (powers + weight * powers.mean())[:, None])
        bands = np.zeros(reference.shape, np.complex64)
        bands[..., measured] = np.tensordot(kernels.astype(np.complex64), given, (1, 2))
        yield (bands * ramps.conj()).astype(np.complex64)


def images(bands: np.ndarray, reference: np.ndarray, step: int, weight: float) -> np.ndarray:
    """Their magnitudes, with the missing columns filled by GRAPPA under this weight."""
    if step > 1:
        mask = np.broadcast_to(bands.any((0, 1, 2)), bands.shape[2:])
        bands = np.stack([unfolded(y, mask, own, weight)[0] for y, own in zip(bands, reference, strict=True)])
    return root_sum_of_squares(ifft2c(bands))


def tuned(
    total: np.ndarray, reference: np.ndarray, shift: float, step: int, score: Callable[[np.ndarray], float]
) -> tuple[Setting, np.ndarray]:
    """The setting whose magnitudes score best, and those."""
    trials = (
        (Setting(kernel, split, weight), bands)
        for kernel, split in product(KERNELS, (False, True))
        for weight, bands in zip(
            WEIGHTS, parted(total, reference, shift, step, kernel, split, WEIGHTS), strict=True
        )
    )
    best, _ = max(trials, key=lambda trial: score(images(trial[1], reference, step, 1)))
    near = tuple(best.weight * 10 ** np.linspace(-2 / 3, 2 / 3, 5))
    finer = zip(near, parted(total, reference, shift, step, best.kernel, best.split, near), strict=True)
    weight, bands = max(finer, key=lambda trial: score(images(trial[1], reference, step, 1)))
    final = ((Setting(*best[:2], weight, own), images(bands, reference, step, own)) for own in IN_PLANE)
    return max(final, key=lambda trial: score(trial[1]))
