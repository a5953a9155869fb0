"""Pulseq scans. The raw file has the samples, and only the sequence's .seq file knows where they belong."""

import warnings
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.files.raw import RawScan
from loa_tf.files.records import Request
from loa_tf.files.registry import sibling
from loa_tf.files.vendors.pulseq.labels import by_labels
from loa_tf.files.vendors.pulseq.placing import by_sequence
from loa_tf.files.vendors.pulseq.sequence import read_sequence


def as_played(scan: RawScan, path: Path, request: Request, is_pulseq: bool = False) -> RawScan:
    """The scan as its sequence places it: the one asked for, or else one of the same name beside it."""
    source = request.sequence or sibling(path, ".seq")
    if request.sequence or (request.trajectory is None and source.is_file()):
        try:
            return by_sequence(scan, read_sequence(source), source.name, request.may_guess)
        except InputError as error:
            if request.sequence:
                raise InputError(f"the sequence {source}: {error}") from error
            warnings.warn((f"{source.name} lies beside {path.name}, and is not used: {error}."), stacklevel=2)
    return by_labels(scan, path.name, request.trajectory is not None) if is_pulseq else scan
