"""The field's file formats, one module each, behind a few functions. See docs/formats.md."""

from loa_tf.data.formats.kspace import Volumes, read_kspace
from loa_tf.data.formats.maps import read_maps
from loa_tf.data.formats.reading import read_image, read_mask, read_reference
from loa_tf.data.formats.records import Geometry, Image, Scan
from loa_tf.data.formats.registry import is_scan_file
from loa_tf.data.formats.writing import check_writable, write_image, write_kspace, write_maps, write_mask

__all__ = [
    "Geometry",
    "Image",
    "Scan",
    "Volumes",
    "check_writable",
    "is_scan_file",
    "read_image",
    "read_kspace",
    "read_maps",
    "read_mask",
    "read_reference",
    "write_image",
    "write_kspace",
    "write_maps",
    "write_mask",
]
