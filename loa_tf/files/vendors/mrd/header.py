"""The XML header of ISMRMRD, which fastMRI's files carry too.

It is read with ElementTree, since the `ismrmrd` package refuses the partial headers that some programs write.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

from loa_tf._support.errors import InputError
from loa_tf.files.raw.ramps import Ramps
from loa_tf.files.raw.readouts import BANDS, SAME_PIXEL, Encoding, Times
from loa_tf.physics.geometry import Geometry

TRAJECTORIES = {"": "cartesian", "goldenangle": "golden-angle radial"}
RAMPS = ("rampuptime", "flattoptime", "rampdowntime", "acqdelaytime", "dwelltime")
IDLE_TI = 300  # milliseconds: Siemens' converter writes this default for a scan with no inversion
EXAM = {
    "Manufacturer": "systemVendor",
    "ManufacturerModelName": "systemModel",
    "MagneticFieldStrength": "systemFieldStrength_T",
    "PatientPosition": "patientPosition",
    "ProtocolName": "protocolName",
    "FrameOfReferenceUID": "frameOfReferenceUID",
    "StudyDate": "studyDate",
    "StudyTime": "studyTime",
}


@dataclass(frozen=True)
class Header:
    """What the header says of a whole measurement."""

    encodings: list[Encoding]  # in the order that readouts refer to them by
    times: Times
    is_siemens: bool
    is_pulseq: bool  # by the name of its protocol or sequence
    diffusion: str | None  # the counter of its diffusion encodings, which may be "", or None if it has none
    exam: dict[str, Any]  # as `Geometry.exam`
    table: list[float]  # as `RawScan.table`


def parse_header(xml: bytes) -> Header:
    """Converters that predate the standard's `multiband` give the factor among the user's parameters."""
    root = ElementTree.fromstring(xml.strip(b"\0 \r\n\t"))
    encodings = [_encoding(element) for element in root.findall("{*}encoding")]
    bands = [int(value) for name, value in _parameters(root).items() if re.search(BANDS, name)]
    most = max([*bands, *(encoding.bands for encoding in encodings)], default=1)
    times = (
        [
            value
            for item in root.findall("{*}sequenceParameters/{*}" + name)
            if (value := _positive(item.text))
        ]
        for name in ("TE", "TR", "TI", "flipAngle_deg")
    )
    exam: dict[str, Any] = {key: root.findtext("*/{*}" + name, "").strip() for key, name in EXAM.items()}
    exam["StudyDate"], exam["StudyTime"] = (
        re.sub("[-:]", "", exam[key][:10]) for key in ("StudyDate", "StudyTime")
    )
    exam["MagneticFieldStrength"] = _positive(exam["MagneticFieldStrength"])
    exam["ImagingFrequency"] = _positive(root.findtext("*/{*}H1resonanceFrequency_Hz")) / 1e6
    is_siemens = "siemens" in exam["Manufacturer"].lower()
    table = [float(root.findtext("*/{*}relativeTablePosition/{*}" + x) or 0) * is_siemens for x in "xyz"]
    diffusion = root.findtext("*/{*}diffusionDimension", None if root.find("*/{*}diffusion") is None else "")
    encodings = [replace(encoding, bands=most) for encoding in encodings]
    is_pulseq = any(
        "pulseq" in (item.text or "").lower() for item in root.findall("{*}measurementInformation/*")
    )
    exam = {keyword: value for keyword, value in exam.items() if value}
    echo, repetition, inversion, flip_angle = times
    inversion = [] if is_siemens and inversion == [IDLE_TI] else inversion
    stated = Times(echo, repetition, inversion, flip_angle, _positive(root.findtext("*/{*}echo_spacing")))
    return Header(encodings, stated, is_siemens, is_pulseq, diffusion, exam, table)


def image_geometry(encoding: Encoding) -> Geometry:
    """The voxel size and crop of k-space that is already sorted. The header says nothing of position."""
    shown = [encoding.shown(axis, encoding.matrix[axis]) for axis in (0, 1)]
    voxel = [encoding.field[axis] / max(encoding.matrix[axis], 1) for axis in (0, 1)]
    for axis in (0, 1):  # an oversampled field is only nominal, so the image's own pixel is the exact one
        pixel = encoding.image_field[axis] / max(shown[axis], 1)
        if shown[axis] < encoding.matrix[axis] and abs(pixel - voxel[axis]) <= SAME_PIXEL * pixel:
            voxel[axis] = pixel
    geometry = Geometry.of_sizes([*voxel, encoding.thickness()]) if all(voxel) else Geometry()
    return replace(geometry, field=(shown[0], shown[1]) if all(shown) else None)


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
    parameters = _parameters(element)
    up, flat, down, delay, dwell = (parameters.get(name, 0) for name in RAMPS)
    slices = len(element.findall("{*}parallelImaging/{*}multiband/{*}spacing"))
    return Encoding(
        encoded,
        field("encodedSpace"),
        matrix("reconSpace"),
        field("reconSpace"),
        centre=(line, partition),
        trajectory=TRAJECTORIES.get(text("trajectory"), text("trajectory")),
        bands=int(number("parallelImaging/multiband/multiband_factor")) or 1 + slices,
        has_separate_reference=text("parallelImaging/calibrationMode") in ("separate", "external"),
        ramps=Ramps(up, flat, down, delay, dwell) if max(up, down) > delay else None,
    )


def _parameters(element: ElementTree.Element) -> dict[str, float]:
    """The named numbers anywhere below an element, with their names in lower case."""
    named = element.findall(".//{*}name/..")
    return {p.findtext("{*}name", "").strip().lower(): _positive(p.findtext("{*}value")) for p in named}


def _positive(text: str | None) -> float:
    """The number, or 0 if it is none that is positive."""
    try:
        value = float(text or 0)
    except ValueError:
        return 0
    return value if 0 < value < math.inf else 0
