"""Slice-GRAPPA (Setsompop et al., MRM 67:1210, 2012), and then GRAPPA within each band.

A kernel leads from the measured neighbours in the sum to one band's sample. It is fitted to the sum of the
reference's bands. Split slice-GRAPPA (Cauley et al., MRM 72:93, 2014) fits it to each band alone, with zero
as the target for the others, and so leaks less.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import ifft2c
from loa_tf.recon.grappa import unfolded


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

    That has at least every `step`-th column. A kernel spans so many rows and measured columns.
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

    # Central lines off the regular ones lack their outer neighbours, and are left to the second GRAPPA.
    has_neighbours = sliding_window_view(np.pad(measured, columns, constant_values=True), 2 * columns + 1)
    usable = has_neighbours[:, ::step].all(1)
    given = patches(np.pad(total.astype(np.complex64), [(0, 0), (rows, rows), (columns, columns)]))[:, usable]
    for weight in weights:
        kernels = modes @ (products / (powers + weight * powers.mean())[:, None])
        bands = np.zeros(reference.shape, np.complex64)
        bands[..., usable] = np.tensordot(kernels.astype(np.complex64), given, (1, 2))
        yield (bands * ramps.conj()).astype(np.complex64)


def images(bands: np.ndarray, reference: np.ndarray, step: int, weight: float) -> np.ndarray:
    """Their magnitudes, with the missing columns filled by GRAPPA under this weight."""
    if step > 1:
        mask = np.broadcast_to(bands.any((0, 1, 2)), bands.shape[2:])
        bands = np.stack([unfolded(y, mask, own, weight)[0] for y, own in zip(bands, reference, strict=True)])
    return root_sum_of_squares(ifft2c(bands))
