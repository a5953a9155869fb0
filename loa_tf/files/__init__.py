"""The field's file formats, one module each, behind a few functions. See docs/formats.md."""

from loa_tf.files.kspace import Volumes, read_kspace
from loa_tf.files.maps import read_maps
from loa_tf.files.outputs import check_apart, check_writable
from loa_tf.files.reading import read_image, read_images, read_mask, read_masks, read_reference
from loa_tf.files.records import Image
from loa_tf.files.registry import is_scan_file
from loa_tf.files.writing import (
    joined_exam,
    write_image,
    write_kspace,
    write_maps,
    write_mask,
    write_phase,
)
from loa_tf.physics.geometry import Geometry, Timing
from loa_tf.physics.scan import Scan

__all__ = [
    "Geometry",
    "Image",
    "Scan",
    "Timing",
    "Volumes",
    "check_apart",
    "check_writable",
    "is_scan_file",
    "joined_exam",
    "read_image",
    "read_images",
    "read_kspace",
    "read_maps",
    "read_mask",
    "read_masks",
    "read_reference",
    "write_image",
    "write_kspace",
    "write_maps",
    "write_mask",
    "write_phase",
]
