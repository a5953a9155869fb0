"""Pulseq scans on Siemens scanners. Their trajectory is in the .seq file, and the raw file has only labels.

Without labels the scanner numbers the readouts as they come, which is right only for a plain linear scan.
"""

import warnings
from dataclasses import replace

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.raw import RawScan, Role

ECHO_TRAIN = 2.0  # milliseconds: readouts that follow each other faster share an excitation
STRONG = 0.25  # of the strongest line's energy
NOTE = (
    "It is a Pulseq scan: its lines are taken as Cartesian and placed by their labels, and the protocol's "
    "field of view as the whole field. Its orientation is not known."
)


def as_pulseq(scan: RawScan, milliseconds: float, name: str) -> RawScan:
    """The scan without directions, which such a sequence chooses itself. Its lines took `milliseconds`."""
    lines = scan.having(Role.IMAGE)
    if len(lines) > 1 and [readout.line for readout in lines] == list(range(len(lines))):
        if 0 < milliseconds < ECHO_TRAIN * (len(lines) - 1) and not any(r.is_reversed for r in lines):
            raise InputError("it is an echo-planar Pulseq scan, and does not label which lines run backwards")
        energy = np.array([np.linalg.norm(samples) ** 2 for samples in scan.load(lines)])
        strong = np.flatnonzero(energy >= STRONG * energy.max()) / len(lines)
        if len(strong) and (np.ptp(strong) > 1 / 4 or abs(strong.mean() - 0.5) > 3 / 8):
            warnings.warn(
                f"{name} is a Pulseq scan whose readouts do not run through k-space once, from edge to edge. "
                "The image is wrong unless the sequence labels its lines (LIN, SLC and so on).",
                stacklevel=2,
            )
    readouts = [replace(readout, directions=None) for readout in scan.readouts]
    return replace(scan, readouts=readouts, notes=(*scan.notes, NOTE))
