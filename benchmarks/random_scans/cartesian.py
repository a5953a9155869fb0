"""Scans under the settings of a console. The plain image is GRAPPA and POCS, tuned on the truth."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.random_scans.rules import Draw, Fault
from benchmarks.random_scans.sources import Rng, Sources, choice, noisy, received
from loa_tf import draw_mask
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.scan import Scan
from loa_tf.recon.grappa import pocs, unfolded

SIDES, COILS = (112, 128, 160), (1, 4, 8, 8, 12, 16)
WEIGHTS = (1 / 8, 1 / 2, 2, 8)  # of GRAPPA's ridge


def lines(rng: Rng, sources: Sources) -> Draw:
    """A slice that may fold over, and may have a spike."""
    name, full = sources.kspace(rng, choice(rng, SIDES), COILS)
    if len(full) > 1 and rng.random() < 0.25:
        images, width = ifft2c(full), round(full.shape[-1] * rng.uniform(0.8, 0.9))
        folded = np.zeros((*full.shape[:-1], width), complex)
        np.add.at(folded.T, (np.arange(full.shape[-1]) - full.shape[-1] // 2 + width // 2) % width, images.T)
        name, full = f"{name}, folded", fft2c(folded)
    draw = _at_a_console(rng, name, full[None], _uniform(rng, len(full)))
    return _with_spike(rng, draw) if rng.random() < 0.3 else draw


def tags(rng: Rng, sources: Sources) -> Draw:
    """Stripes or a grid of any period and direction."""
    (name, images), coils = sources.anatomy(rng, choice(rng, SIDES)), choice(rng, COILS)
    rows, columns = np.indices(images.shape[1:])
    places = (
        (columns + 1j * rows) * np.exp(1j * np.pi * choice(rng, [0, 0.25, rng.random()])) / rng.uniform(4, 10)
    )
    pattern = np.cos(np.pi * places.real) ** 2 * np.cos(np.pi * places.imag * rng.integers(2)) ** 2
    full = noisy(rng, fft2c(received(rng, images * pattern, coils)))
    return _at_a_console(rng, f"{name}, tagged", full, _uniform(rng, coils))


def bright_spot(rng: Rng, sources: Sources) -> Draw:
    """A spot up to 30 times as bright as the anatomy, or an image that fades as under a surface coil."""
    (name, images), coils = sources.anatomy(rng, choice(rng, SIDES)), choice(rng, COILS)
    rows, columns = (np.linspace(0, 1, n) for n in images.shape[1:])
    spot = np.hypot(rows[:, None] - rng.uniform(0.3, 0.7), columns - rng.uniform(0.3, 0.7)) < 0.015
    factor = rng.uniform(5, 30)
    kinds = {"with a spot": images + factor * spot, "fading": images * factor**-columns}
    full = noisy(rng, 3 * fft2c(received(rng, kinds[kind := choice(rng, kinds)], coils)))
    return _at_a_console(rng, f"{name}, {kind} by {factor:.0f}", full, _uniform(rng, coils))


def caipi(rng: Rng, sources: Sources) -> Draw:
    """A slice of a 3-D scan, across both of its phase-encoded axes."""
    name, full = sources.kspace(rng, choice(rng, SIDES), (8, 12, 16))
    return _at_a_console(
        rng, name, full[None], choice(rng, ["caipi:2x2", "caipi:1x3", "caipi:2x3", "caipi:2x2,shift=0"])
    )


def many_coils(rng: Rng, sources: Sources) -> Draw:
    name, full = sources.kspace(rng, SIDES[0], (32,))
    return _at_a_console(
        rng, name, full[None], choice(rng, ["uniform:3", "uniform:4", "caipi:2x3", "caipi:3x3"])
    )


def volume(rng: Rng, sources: Sources) -> Draw:
    """A slab of a 3-D scan, with the prior across its slices too."""
    name, images = sources.anatomy(rng, 72, slices=8)
    full = noisy(rng, fft2c(received(rng, images, 8, depth=0.1)))
    return _at_a_console(rng, name, full, choice(rng, ["uniform:3", "caipi:2x2"]), three_d=True)


def _uniform(rng: Rng, coils: int) -> str:
    return f"uniform:{rng.integers(2, min(4, coils // 2 + 1) + 1) if coils > 1 else 1}"


def _at_a_console(rng: Rng, name: str, full: np.ndarray, pattern: str, **options: Any) -> Draw:
    """For k-space (S, C, H, W). It draws the centre or a separate reference, and partial Fourier."""
    coils, *shape = full.shape[1:]
    is_apart, eighths = coils > 1 and rng.random() < 0.3, choice(rng, [5, 6, 7] + [8] * 5 * (coils > 1))
    spec = f"{pattern},centre={0 if is_apart else choice(rng, [16, 24, 24, 32])}"
    mask, axis = draw_mask(spec, (*shape,)), int(rng.random() < 0.7)
    np.moveaxis(mask, axis, 0)[: shape[axis] * (8 - eighths) // 8] = False
    what = f"{name}, {coils} coils, {shape[0]}x{shape[1]}, {spec}"
    what += f", {eighths}/8 of the {('rows', 'columns')[axis]}" * (eighths < 8)
    scan, truth = Scan((full * mask).astype(np.complex64), mask), root_sum_of_squares(ifft2c(full))
    if is_apart:
        power = choice(rng, [0, -0.5])  # a reference is often a quick scan of little contrast
        images = ifft2c(full) * (gaussian_filter(truth, 1, axes=(1, 2))[:, None] + 0.1) ** power
        rows, columns = (np.abs(np.arange(n) - n // 2 + 0.5) < 12 for n in shape)
        centre = np.outer(rows | pattern.startswith("uniform"), columns)
        scan = replace(scan, calibration=(fft2c(images) * centre).astype(np.complex64))
        what += ", a separate reference" + " of another contrast" * bool(power)
    return Draw(what, scan, truth, scanners_best, options)


def _with_spike(rng: Rng, draw: Draw) -> Draw:
    assert isinstance(draw.scan, Scan)
    kspace = draw.scan.kspace.copy()
    sites = np.argwhere(kspace[0].any(0))
    row, column = choice(rng, sites[np.linalg.norm(sites - np.array(kspace.shape[2:]) // 2, axis=1) > 12])
    kspace[0, :, row, column] += (
        rng.uniform(0.1, 0.5) * np.abs(kspace).max() * np.exp(7j * rng.random(kspace.shape[1]))
    )
    return replace(draw, fault=Fault(replace(draw.scan, kspace=kspace), 1.0))


def scanners_best(draw: Draw) -> np.ndarray:
    """Zero-filling, or GRAPPA at its best weight, with POCS or without."""
    assert isinstance(scan := draw.scan, Scan) and scan.mask is not None
    references = [None] * len(scan.kspace) if scan.calibration is None else scan.calibration

    def score(kspace: np.ndarray) -> float:
        return draw.psnr(root_sum_of_squares(ifft2c(kspace)))

    tried = [scan.kspace]
    for weight in WEIGHTS:
        filled, covered = zip(
            *(unfolded(y, scan.mask, r, weight) for y, r in zip(scan.kspace, references, strict=True)),
            strict=True,
        )
        tried.append(np.stack(filled))
    best = max(tried, key=score)
    return root_sum_of_squares(ifft2c(max(best, best + pocs(best, covered[0]), key=score)))
