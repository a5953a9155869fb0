"""The XML header of ISMRMRD, which fastMRI's files carry too.

It is read with ElementTree, since the `ismrmrd` package refuses the partial headers that some programs write.
"""

import math
from xml.etree import ElementTree

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.raw.readouts import SAME_PIXEL, Encoding
from loa_tf.files.records import Geometry

TRAJECTORIES = {"": "cartesian", "epi": "echo-planar (EPI)", "goldenangle": "golden-angle radial"}


def parse_encodings(xml: bytes) -> list[Encoding]:
    """The header's encodings, in the order that readouts refer to them by."""
    elements = ElementTree.fromstring(xml.strip(b"\0 \r\n\t")).findall("{*}encoding")
    return [_encoding(element) for element in elements]


def image_geometry(encoding: Encoding) -> Geometry:
    """The voxel size and crop of k-space that is already sorted. The header says nothing of position."""
    shown = [encoding.shown(axis, encoding.matrix[axis]) for axis in (0, 1)]
    voxel = [encoding.field[axis] / max(encoding.matrix[axis], 1) for axis in (0, 1)]
    for axis in (0, 1):  # an oversampled field is only nominal, so the image's own pixel is the exact one
        pixel = encoding.image_field[axis] / max(shown[axis], 1)
        if shown[axis] < encoding.matrix[axis] and abs(pixel - voxel[axis]) <= SAME_PIXEL * pixel:
            voxel[axis] = pixel
    affine = np.diag([*voxel, encoding.thickness(), 1]) if all(voxel) else None
    return Geometry(affine, (shown[0], shown[1]) if all(shown) else None)


def _encoding(element: ElementTree.Element) -> Encoding:
    def text(path: str) -> str:
        return element.findtext("/".join("{*}" + step for step in path.split("/")), "").strip().lower()

    def number(path: str) -> float:
        value = float(text(path) or 0)
        if not math.isfinite(value):
            raise InputError(f"its header gives {text(path):.20} for {path}")
        return max(value, 0)

    def matrix(space: str) -> tuple[int, ...]:
        return tuple(int(number(f"{space}/matrixSize/{axis}")) for axis in "xyz")

    def field(space: str) -> tuple[float, ...]:
        return tuple(number(f"{space}/fieldOfView_mm/{axis}") for axis in "xyz")

    encoded = matrix("encodedSpace")
    line, partition = (  # writers that do not know the centre leave it at 0
        int(number(f"encodingLimits/kspace_encoding_step_{axis}/center")) or encoded[axis] // 2
        for axis in (1, 2)
    )
    return Encoding(
        encoded,
        field("encodedSpace"),
        matrix("reconSpace"),
        field("reconSpace"),
        centre=(line, partition),
        trajectory=TRAJECTORIES.get(text("trajectory"), text("trajectory")),
        bands=int(number("parallelImaging/multiband/multiband_factor")),
        has_separate_reference=text("parallelImaging/calibrationMode") in ("separate", "external"),
    )
