"""The slow phase of each image, without which it is nearly real; and how nearly.

A real image has the same k-space at k and at −k, which is what fills the gap of partial Fourier. Where both
sides were measured, they tell how far that holds: ρ is the size of the imaginary detail over that of the
real. The energy then gains ½ r‖∇ Im x‖², with a realness r that falls as ρ⁻⁴. So a smooth phase gets what
POCS would give it, and a rough one is left to the prior.
"""

from dataclasses import replace

import numpy as np

from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.fourier import blur_response, filtered
from loa_tf.physics.phase import unit
from loa_tf.recon.measurement import Measurement
from loa_tf.settings.recipe import PhaseConstants, Recipe, SeriesConstants


def with_slow_phase(m: Measurement, x: np.ndarray, recipe: Recipe) -> Measurement:
    """With the phase of rough images x (frames, H, W)."""
    c = recipe.phase
    reach, mask = min(c.reach, max(x.shape[1:]) // 6), m.samplings[0].mask
    if m.y.shape[:2] == (1, 1):  # with no other coil or frame, the phase is aliased beyond the centre
        reach = min(reach, max(Centre.width_of(mask) // 2 + 2, c.least_reach))
    phase = slow_phase(x, np.minimum(_two_sided(m), reach))
    return replace(m, phase=_chained(x, phase, recipe.series) if len(x) > 1 else phase)


def slow_phase(x: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """That of images (..., H, W) under Hann's window, which reaches so many samples along each axis."""
    sides = (np.clip(k / (reach + 1), -1, 1) for k, reach in zip(_frequencies(x), reaches, strict=True))
    window = np.outer(*((1 + np.cos(np.pi * side)) / 2 for side in sides))
    return unit(filtered(x.copy(), window.astype(np.float32)))


def with_realness(m: Measurement, c: PhaseConstants) -> Measurement:
    """From the pilot's image, between the slow phase's window and the gap.

    The blur of a phase that turns is biased, so an image that is to count as real gets a second, finer one.
    """
    assert m.start is not None and m.phase is not None
    rows, columns = np.meshgrid(*_frequencies(m.phase), indexing="ij", sparse=True)
    radius, reaches, x = np.hypot(rows, columns), _two_sided(m), m.start[:, 0]
    band = (np.abs(rows) <= reaches[0]) & (np.abs(columns) <= reaches[1]) & (radius > c.fine_reach)
    phase = m.phase * slow_phase(x * m.phase.conj(), np.minimum(reaches, c.fine_reach))
    detail = filtered(x * phase.conj(), band * np.sqrt(radius / c.fine_reach))
    real, imaginary = np.square(detail.real), np.square(detail.imag)
    usual = imaginary.mean((1, 2), keepdims=True) + np.float32(1e-15)
    r = np.minimum(c.realness * (real.mean((1, 2), keepdims=True) / usual) ** 2, c.most_realness)
    if r.min() < c.least_realness:
        return m
    local = filtered(imaginary.astype(x.dtype), blur_response(radius.shape, c.nearby)).real
    return replace(
        m, phase=phase, realness=r / (1 + (local / (c.outlying * np.minimum(usual, 2 * m.noise**2))) ** 2)
    )


def _frequencies(x: np.ndarray) -> list[np.ndarray]:
    return [np.fft.fftfreq(n, 1 / n).astype(np.float32) for n in x.shape[-2:]]


def _two_sided(m: Measurement) -> np.ndarray:
    """How far k-space was measured on both sides of zero frequency, along each axis."""
    mask = np.logical_or.reduce([sampling.mask for sampling in m.samplings])
    offsets = (np.flatnonzero(mask.any(1 - axis)) - n // 2 for axis, n in enumerate(mask.shape))
    return np.array([min(-k.min(initial=0), k.max(initial=0)) for k in offsets])


def _chained(x: np.ndarray, u: np.ndarray, c: SeriesConstants) -> np.ndarray:
    """The slow phases u of a series, mended so that x / u is alike in all frames.

    A late echo's phase may wind faster than any blur can follow, while its turn from the echo before is slow.
    There the turns are chained from the strongest frame outwards, and set against the frames that are done,
    so that errors do not add up.
    """
    slow, turning = (blur_response(x.shape[-2:], blur) for blur in (c.phase_blur, c.turn_blur))
    left = filtered(x * u.conj(), turning)
    winds = np.square(left.imag).sum((1, 2)) > c.imaginary * np.vecdot(left, left).real.sum(1)
    strongest = int(np.vecdot(x, x).real.sum(1).argmax())
    if winds[strongest]:
        u[strongest] *= unit(filtered(x[strongest] * u[strongest].conj(), slow))
    for step, end in ((1, len(x)), (-1, -1)) if winds.any() else ():
        done = x[strongest] * u[strongest].conj()
        for n in range(strongest + step, end, step):
            if winds[n]:
                chained = u[n - step] * unit(filtered(x[n] * x[n - step].conj(), turning))
                u[n] = chained * unit(filtered(x[n] * (chained * done).conj(), slow))
            done = done / 2 + x[n] * u[n].conj()
    return u
