"""Pulseq scans. The raw file has the samples, and only the sequence's .seq file knows where they belong."""

import os
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.files.raw import RawScan
from loa_tf.files.records import Request
from loa_tf.files.registry import sibling
from loa_tf.files.vendors.pulseq.labels import by_labels
from loa_tf.files.vendors.pulseq.placing import by_sequence
from loa_tf.files.vendors.pulseq.sequence import read_sequence


def as_played(scan: RawScan, path: Path, request: Request, is_pulseq: bool = False) -> RawScan | None:
    """The scan as its sequence places it, if it has one: that asked for, or its namesake beside it."""
    source = request.sequence or sibling(path, ".seq")
    if request.sequence or (request.trajectory is None and os.path.lexists(source)):
        try:
            return by_sequence(scan, read_sequence(source), source.name, request.may_guess)
        except InputError as error:
            advice = "; if it is another scan's, move it away" * (not request.sequence)
            raise InputError(f"the sequence {source}: {error}{advice}") from error
    return by_labels(scan, path.name, request.trajectory is not None) if is_pulseq else None
