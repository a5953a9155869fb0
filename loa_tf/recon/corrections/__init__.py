"""Faults of a scan that its own samples reveal. Each correction finds one kind, mends it, and adds a note.

A correction that finds nothing returns the very scan that it was given. None changes its argument.
"""

from collections.abc import Callable

from loa_tf.physics.scan import Scan
from loa_tf.recon.corrections.delays import without_delays
from loa_tf.recon.corrections.spikes import without_spikes

CORRECTIONS: tuple[Callable[[Scan], Scan], ...] = (without_spikes, without_delays)


def corrected(scan: Scan) -> Scan:
    """The scan after every correction in turn. What they did is at the end of its `notes`."""
    for correction in CORRECTIONS:
        scan = correction(scan)
    return scan
