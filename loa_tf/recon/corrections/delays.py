"""Gradient delays of radial scans, from where the spokes cross (RING: Rosenzweig et al., MRM 81:1898, 2019).

Late gradients move a spoke by S·step, for a symmetric 2×2 matrix S in samples. Two spokes then cross at a
place that is linear in S, and there they measure the same value. RING finds that place for each pair, and
fits S to the places. Here S is fitted to the values of all pairs at once, so that one coil will do.

Eddy currents also turn the phase of a spoke of direction n by b·n (Moussavi et al., MRM 71:308, 2014), which
would pass for a delay. Several coils tell the two apart, so then b is fitted too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loa_tf.physics.scan import Scan
from loa_tf.recon.corrections.spokes import Crossings, crossings, spokes_of

STARTS = np.arange(-3, 3.1, 0.5)  # the delays along each axis from which the best is refined
STEPS, NUDGE = 15, 0.01  # of Gauss and Newton's method, and for its derivatives
OUTLYING = 4.0  # a pair with this many times the usual squared mismatch counts half
AGREEING = 0.003  # spokes that differ by less than this share need no correction
BETTER = 0.75  # a correction must leave at most this share of their difference
HARMLESS, ERRORS = 0.02, 5.0  # and be more than this many samples or radians, and standard errors
SLICES = 4  # the strongest, from which the delays of all are found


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
    note = (
        f"Corrected gradient delays of {delays.rows:z.2f} samples along the rows, {delays.columns:z.2f} "
        f"along the columns and {delays.across:z.2f} across them"
    )
    if (turn := np.degrees(np.hypot(*delays[3:]))) >= 1:
        note += f", and a phase of up to {turn:.0f}° between the spokes and their mean"
    return replace(moved(scan, delays), notes=(*scan.notes, f"{note}."))


def moved(scan: Scan, delays: Delays) -> Scan:
    """The scan as it would be described if these were its delays."""
    spokes = spokes_of(scan)
    assert spokes is not None and scan.trajectory is not None
    shifts = (
        spokes.steps
        @ np.array([[delays.rows, delays.across], [delays.across, delays.columns]])
        / spokes.scale
    )
    turns = np.exp(-1j * spokes.directions @ delays[3:]).astype(np.complex64)
    trajectory = scan.trajectory + shifts.reshape(*scan.trajectory.shape[:-2], 1, 2)
    return replace(
        scan, kspace=scan.kspace * turns[:, None, :, None], trajectory=trajectory.astype(np.float32)
    )


def estimate_delays(scan: Scan) -> Delays | None:
    """None unless the scan is radial, and has delays beyond doubt."""
    if (spokes := spokes_of(scan)) is None:
        return None
    strongest = np.argsort([-np.abs(part).max() for part in scan.kspace])
    own = strongest % len(spokes.steps)
    alike = strongest[[np.array_equal(spokes.steps[n], spokes.steps[own[0]]) for n in own]][:SLICES]
    pairs = crossings(np.concatenate(scan.kspace[alike]), spokes, own[0])
    if pairs is None or (before := _usual(pairs.mismatch(np.zeros(5)))) < AGREEING:
        return None
    fit, errors = _fitted(pairs, 5 if scan.kspace.shape[1] > 1 else 3)
    is_clear = (np.abs(fit) > np.maximum(HARMLESS, ERRORS * errors)).any()
    return Delays(*fit.tolist()) if is_clear and _usual(pairs.mismatch(fit)) < BETTER * before else None


def _fitted(pairs: Crossings, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `unknowns` of the five `Delays`, by robust least squares, and their standard errors."""
    starts = np.array([(rows, columns, 0, 0, 0) for rows in STARTS for columns in STARTS])
    fit = starts[_usual(pairs.few().mismatch(starts)).argmin()]
    nudges = NUDGE * np.eye(5) * (np.arange(5) < unknowns)
    for _ in range(STEPS):
        mismatch, *nudged = pairs.mismatch(np.vstack([fit, fit + nudges]))
        slopes = (np.array(nudged) - mismatch) / NUDGE  # (5, pairs, C)
        squares = (np.abs(mismatch) ** 2).sum(-1)
        weighted = slopes.conj() / (1 + squares / (OUTLYING * np.median(squares) + 1e-12))[:, None]
        inverse = np.linalg.pinv(np.tensordot(weighted, slopes, ((1, 2), (1, 2))).real)
        pulls = inverse @ (weighted * mismatch).real.sum(-1)  # of each pair on the fit
        fit = fit - np.clip(pulls.sum(1), -0.5, 0.5)
        if np.abs(pulls.sum(1)).max() < NUDGE / 10:
            break
    return fit, np.linalg.norm(pulls, axis=1)


def _usual(mismatch: np.ndarray) -> np.ndarray:
    return np.median(np.linalg.norm(mismatch, axis=-1), axis=-1)
