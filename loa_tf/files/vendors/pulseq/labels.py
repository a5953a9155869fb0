"""A Pulseq scan without its .seq file.

Unless the sequence labels its readouts, the scanner numbers them as they come, which is right only for a
single pass through k-space from edge to edge.
"""

import warnings
from dataclasses import replace

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.files.raw import RawScan, Readout, Role
from loa_tf.files.raw.ghosts import runs_both_ways
from loa_tf.files.raw.readouts import TICK

ECHO_TRAIN = 2.0  # milliseconds: readouts that follow each other faster share an excitation
STRONG = 0.25  # of the strongest line's energy
ROUGH = 0.6  # of the step in log energy between neighbours: a smaller one further apart shows interleaving


def remedy() -> str:
    return f"give its .seq file with {option('sequence')}"


def by_labels(scan: RawScan, name: str, has_trajectory: bool) -> RawScan:
    """The scan without directions, which such a sequence chooses itself, and with what was assumed."""
    lines = scan.having(Role.IMAGE)
    how = "its lines were taken as Cartesian and placed by their labels"
    doubt = ""
    if len(lines) == 1 and not has_trajectory:
        raise InputError(f"it is a Pulseq scan of one readout: it is spectroscopy, or else {remedy()}")
    if has_trajectory:
        how = "its readouts were taken as one image unless they are labelled"
    elif runs_both_ways(lines):
        doubt = "its lines run both ways, and may be sampled on the gradient's ramps"
    elif len(lines) > 1 and [readout.line for readout in lines] == list(range(len(lines))):
        if 0 < lines[-1].clock - lines[0].clock < ECHO_TRAIN * (len(lines) - 1):
            raise InputError(f"it is an echo-planar Pulseq scan that does not label its lines; {remedy()}")
        how = "its readouts were taken as the Cartesian lines of one slice, in the order that they came"
        doubt = _doubt(scan, lines)
    if doubt:
        warnings.warn(
            (f"{name} is a Pulseq scan, and {doubt}. The image may well be wrong; {remedy()}."),
            stacklevel=2,
        )
    note = f"It is a Pulseq scan with no known orientation, and {how}. To be sure, {remedy()}."
    readouts = [replace(readout, directions=None) for readout in scan.readouts]
    return replace(scan, readouts=readouts, notes=(*scan.notes, note), is_conjugate=False)


def _doubt(scan: RawScan, lines: list[Readout]) -> str:
    """What speaks against one linear pass, if anything does."""
    energy = np.array([np.linalg.norm(samples.astype(complex)) ** 2 for samples in scan.load(lines)])
    strong = np.flatnonzero(energy >= STRONG * energy.max()) / len(lines)
    if len(strong) and (np.ptp(strong) > 1 / 4 or abs(strong.mean() - 0.5) > 3 / 8):
        return "its readouts do not run through k-space once, from edge to edge"
    if np.ptp(np.diff([readout.clock for readout in lines])) > TICK:
        return "its readouts come in groups, as those of several echoes, slices or segments do"
    levels = np.log(np.maximum(energy, 1e-300))
    steps = [np.abs(levels[lag:] - levels[:-lag]).mean() for lag in range(1, max(2, len(lines) // 16))]
    if len(lines) > 1.5 * lines[0].length or min(steps) < ROUGH * steps[0]:
        return "its readouts seem to be those of several images in turn"
    return ""
