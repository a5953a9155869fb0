"""Gradient delays of radial scans, and the phase that eddy currents give each direction.

Late gradients move a spoke by S·step, for a symmetric 2×2 matrix S in samples (Rosenzweig et al., MRM
81:1898, 2019). Eddy currents also turn the phase of a spoke of direction n by b·n (Moussavi et al., MRM
71:308, 2014). S must prove itself against any gains of the spokes, and b against a drift.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loa_tf.physics.scan import Scan
from loa_tf.recon.corrections.spokes import SYMMETRIC, Centre, Fit, centre_of, spokes_of

FIRST_MISFIT, FREE_GAINS = 0.03, 0.03  # variances that are expected of the samples at first, and of any gains
MOST_STEPS, LONGEST_STEP = 20, 0.7
HARMLESS = 0.02  # samples or radians
MOST_LEFT = 0.5  # the share of the misfit that a correction may leave


class Delays(NamedTuple):
    """In samples, and radians. A spoke that runs along the first axis lies `rows` samples further on."""

    rows: float
    columns: float
    across: float  # the entry of S off its diagonal
    phase_rows: float = 0.0
    phase_columns: float = 0.0


def without_delays(scan: Scan) -> Scan:
    """A radial scan with its spokes where they were measured, and with the phase of eddy currents undone."""
    if (delays := estimate_delays(scan)) is None:
        return scan
    shifts = (
        f"gradient delays of {delays.rows:z.2f} samples along the rows, {delays.columns:z.2f} "
        f"along the columns and {delays.across:z.2f} across them"
    )
    turns = f"a phase of up to {np.degrees(np.hypot(*delays[3:])):.0f}° between the spokes and their mean"
    mended = ", and ".join([shifts] * any(delays[:3]) + [turns] * any(delays[3:]))
    return replace(moved(scan, delays), notes=(*scan.notes, f"Corrected {mended}."))


def moved(scan: Scan, delays: Delays) -> Scan:
    """The scan as it would be described if these were its delays."""
    spokes = spokes_of(scan)
    assert spokes is not None and scan.trajectory is not None
    shifts = spokes.steps @ np.tensordot(delays[:3], SYMMETRIC, 1) / spokes.scale
    directions = spokes.steps / np.linalg.norm(spokes.steps, axis=-1, keepdims=True)
    turns = np.exp(-1j * directions @ delays[3:]).astype(np.complex64)
    trajectory = scan.trajectory + shifts.reshape(*scan.trajectory.shape[:-2], 1, 2)
    return replace(
        scan, kspace=scan.kspace * turns[:, None, :, None], trajectory=trajectory.astype(np.float32)
    )


def estimate_delays(scan: Scan) -> Delays | None:
    """Those of the strongest slice. None unless the scan is radial, and has delays beyond doubt."""
    if (spokes := spokes_of(scan)) is None:
        return None
    strongest = int(np.argmax([np.abs(part).max() for part in scan.kspace]))
    if (centre := centre_of(scan.kspace[strongest], spokes, strongest % len(spokes.steps))) is None:
        return None
    delays, fit = _fitted(centre)
    on_time = centre.fit(np.zeros(3), fit.misfit, FREE_GAINS)
    if np.abs(delays).max() < HARMLESS or fit.misfit > MOST_LEFT * on_time.misfit:
        delays, fit = np.zeros(3), on_time
    found = Delays(*delays.tolist(), *_eddy_phase(centre, fit).tolist())
    return found if any(found) else None


def _fitted(centre: Centre) -> tuple[np.ndarray, Fit]:
    """The delays that fit best. The gains' variance is learnt too, so they stay even if the samples allow."""
    delays, misfit, variance = np.zeros(3), FIRST_MISFIT, FREE_GAINS
    fit = centre.fit(delays, misfit, variance)
    if peak := np.median(np.linalg.norm(centre.samples, axis=-1).argmax(1) - centre.middles):
        far = centre.fit(start := -peak * np.array([1, 1, 0]), misfit, variance)  # a start for long delays
        delays, fit = (start, far) if far.misfit < MOST_LEFT * fit.misfit else (delays, fit)
    for _ in range(MOST_STEPS):
        step = np.abs(fit.change).max()
        delays = delays + fit.change / max(1, step / LONGEST_STEP)
        if step < max(HARMLESS, fit.misfit**0.5) / 10 and fit.misfit > misfit / 2:
            break
        misfit, variance = fit.misfit, max(np.var(fit.gains), fit.misfit)
        fit = centre.fit(delays, misfit, variance)
    return delays, fit


def _eddy_phase(centre: Centre, fit: Fit) -> np.ndarray:
    """b, or zero unless it explains the spokes' phases, and better than a parabola in time does."""
    phases = -np.angle(fit.gains)
    by_direction = np.column_stack([centre.steps, np.ones(len(phases))])
    by_time = np.vander(centre.numbers / centre.numbers.max(), 3)
    b, drift = (np.linalg.lstsq(terms, phases)[0] for terms in (by_direction, by_time))
    left, rival = fit.misfit + np.var([phases - by_direction @ b, phases - by_time @ drift], axis=1)
    return b[:2] * (left < MOST_LEFT * rival and np.hypot(*b[:2]) > HARMLESS)
