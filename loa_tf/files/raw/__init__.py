"""From a scanner's list of readouts to k-space. See docs/raw-data.md.

A format's module (`mrd`, `twix`, `philips`) only describes its file as a `RawScan`. `sort` does the rest.
"""

from loa_tf.files.raw.readouts import Encoding, RawScan, Readout, Role, Times
from loa_tf.files.raw.sorting import sort

__all__ = ["Encoding", "RawScan", "Readout", "Role", "Times", "sort"]
