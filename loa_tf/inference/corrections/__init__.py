"""Faults of a scan that its own samples reveal. Each correction finds one kind, mends it, and adds a note.

A correction that finds nothing returns the very scan that it was given. None changes its argument.
"""

from collections.abc import Callable

from loa_tf.files import Scan

CORRECTIONS: tuple[Callable[[Scan], Scan], ...] = ()


def corrected(scan: Scan) -> Scan:
    """The scan after every correction in turn. What they did is at the end of its `notes`."""
    for correction in CORRECTIONS:
        scan = correction(scan)
    return scan
