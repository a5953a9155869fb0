"""DICOM images through pydicom: one file, or a folder that holds a series. They are read, not written."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from loa_tf._support.errors import InputError
from loa_tf.data.formats.axes import choose_volume
from loa_tf.data.formats.limits import check_size
from loa_tf.data.formats.records import LPS_TO_RAS, Geometry, Request, Stored
from loa_tf.data.formats.registry import dicom_files

Frame = tuple[pydicom.Dataset, int]  # a file's header, and the index of a frame in it
VOLUME_TAGS = ("SeriesNumber", "SeriesInstanceUID", "EchoNumbers", "TemporalPositionIdentifier")


def read(path: Path, request: Request) -> Stored:
    """The slices in their order through the patient, with their rescaling applied."""
    series = defaultdict(list)
    for file in dicom_files(path) if path.is_dir() else [path]:
        header = pydicom.dcmread(file, stop_before_pixels=True)
        if "Rows" in header:
            series[tuple(str(header.get(tag, "")).zfill(8) for tag in VOLUME_TAGS)].append(header)
    if not series:
        raise InputError("it holds no DICOM image")
    headers = series[sorted(series)[choose_volume(len(series), request.volume, "series or echoes")]]
    if len({(h.Rows, h.Columns, h.get("SamplesPerPixel", 1)) for h in headers}) > 1:
        raise InputError("the images of its series differ in size")
    if headers[0].get("SamplesPerPixel", 1) != 1:
        raise InputError("it holds colour images, not MR slices")
    headers.sort(key=lambda header: int(header.get("InstanceNumber") or 0))
    counts = [int(header.get("NumberOfFrames") or 1) for header in headers]
    check_size((sum(counts), headers[0].Rows, headers[0].Columns))
    frames, affine = _arrange(
        [(h, i) for h, count in zip(headers, counts, strict=True) for i in range(count)]
    )
    array = np.stack([_pixels(frame) for frame in frames])
    return Stored(array, Geometry(affine, axes="shw" if len(frames) > 1 else "1hw"), "image")


def _tag(frame: Frame, group: str, name: str) -> Any:
    """A frame's attribute: from the functional groups of an enhanced file, else from the file itself."""
    header, index = frame
    own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
    for groups in (*own, *header.get("SharedFunctionalGroupsSequence", [])):
        if groups.get(group) and name in groups.get(group)[0]:
            return groups.get(group)[0].get(name)
    return header.get(name)


def _pixels(frame: Frame) -> np.ndarray:
    slope, intercept = (
        _tag(frame, "PixelValueTransformationSequence", f"Rescale{n}") for n in ("Slope", "Intercept")
    )
    pixels = pydicom.pixels.pixel_array(frame[0].filename, index=frame[1])
    return pixels.astype(np.float32) * float(slope or 1) + float(intercept or 0)


def _arrange(frames: list[Frame]) -> tuple[list[Frame], np.ndarray | None]:
    """The frames sorted along their normal, and their affine."""
    spacing = _tag(frames[0], "PixelMeasuresSequence", "PixelSpacing")
    thickness = float(_tag(frames[0], "PixelMeasuresSequence", "SliceThickness") or 1)
    cosines = _tag(frames[0], "PlaneOrientationSequence", "ImageOrientationPatient")
    corners = [_tag(frame, "PlanePositionSequence", "ImagePositionPatient") for frame in frames]
    if not (spacing and cosines and all(corners)):
        return frames, np.diag([*map(float, spacing), thickness, 1]) if spacing else None
    along_row, along_column = np.array(cosines, float).reshape(2, 3)
    normal, positions = np.cross(along_row, along_column), np.array(corners, float)
    order = np.argsort(positions @ normal, kind="stable")
    span = positions[order[-1]] - positions[order[0]]
    step = span / (len(frames) - 1) if span @ normal > 0 else normal * thickness
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [along_column * spacing[0], along_row * spacing[1], step, positions[order[0]]]
    )
    return [frames[i] for i in order], LPS_TO_RAS @ affine
