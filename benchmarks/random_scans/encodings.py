"""Scans of several bands, and scans off resonance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.random_scans.off_grid import SIDE, classical, in_the_field
from benchmarks.random_scans.rules import Draw
from benchmarks.random_scans.sources import Rng, Sources, choice, noisy, received
from benchmarks.slice_grappa import shifts, tuned
from loa_tf import draw_mask, draw_trajectory
from loa_tf.physics.acquisition import smooth_phase
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.scan import Scan


def multiband(rng: Rng, sources: Sources) -> Draw:
    """The plain image is slice-GRAPPA, tuned on the truth."""
    bands, step, coils = choice(rng, [(2, 1, 8), (3, 1, 8), (2, 2, 12), (4, 1, 12), (3, 2, 16)])
    name, images = sources.anatomy(rng, SIDE, slices=2 * bands)
    full = noisy(rng, fft2c(received(rng, images[::2], coils, depth=0.5)))
    offsets, shift = np.arange(width := full.shape[-1]) - width // 2, 1 / (choice(rng, [2, bands]) * step)
    total, reference = (
        (full * shifts(bands, width, shift)).sum(0) * (offsets % step == 0),
        full * (abs(offsets) < 14),
    )
    return Draw(
        f"{name}, {coils} coils, {bands} bands, shift {shift:.2f}, R {step}",
        Scan(total[None].astype(np.complex64)),
        root_sum_of_squares(ifft2c(full)),
        lambda draw: tuned(total, reference, shift, step, draw.psnr)[1],
        {"multiband": reference, "band_shift": shift},
    )


def off_resonance(rng: Rng, sources: Sources) -> Draw:
    """A spiral or an echo-planar scan. The plain image is conjugate phase or SENSE, under the same map."""
    name, images = in_the_field(rng, sources, choice(rng, [1, 4, 8]))
    field = drawn_field(shape := (SIDE, SIDE), hertz := rng.uniform(20, 100), rng)
    if rng.random() < 0.5:
        path = draw_trajectory(spec := f"spiral:{choice(rng, [16, 24, 48])}", shape)
        times = np.linspace(0, rng.uniform(0.005, 0.02), path.shape[1])
        samples = dephased(Nufft(path, shape).forward, images, field, times)
        scan = Scan(samples, trajectory=path, shape=shape)
    else:
        mask = draw_mask(spec := f"uniform:{1 + (len(images) > 1)}", shape)
        times = np.linspace(-0.5, 0.5, SIDE, False) * SIDE * rng.uniform(2e-4, 5e-4)
        scan = Scan(dephased(fft2c, images, field, times), mask)
    return Draw(
        f"{name}, {spec}, {1000 * np.ptp(times):.0f} ms under ±{hertz:.0f} Hz",
        replace(scan, kspace=noisy(rng, scan.kspace)[None].astype(np.complex64)),
        root_sum_of_squares(images)[None],
        classical,
        {"field_map": field, "times": times},
    )


def drawn_field(shape: tuple[int, ...], hertz: float, rng: np.random.Generator) -> np.ndarray:
    """From −hertz to hertz: a slow part, and a peak as above a sinus."""
    rows, columns = np.meshgrid(
        *(np.linspace(-1, 1, n) - rng.uniform(-0.5, 0.5) for n in shape), indexing="ij"
    )
    field = smooth_phase(shape, rng).real + 1.5 * np.exp(-12 * (rows**2 + columns**2))
    return hertz * (2 * (field - field.min()) / np.ptp(field) - 1)


def dephased(transform: Callable, images: np.ndarray, field: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The direct sum, by interpolation between so many of Chebyshev's frequencies that it is exact."""
    reach = np.abs(field).max()
    nodes = reach * np.polynomial.chebyshev.chebpts1(12 + int(8 * reach * np.abs(times).max()))
    weights = (np.prod([(field - b) / (a - b) for b in nodes if b != a], 0) for a in nodes)
    terms = (
        transform(w * images) * np.exp(-2j * np.pi * f * times) for w, f in zip(weights, nodes, strict=True)
    )
    return np.asarray(sum(terms))
