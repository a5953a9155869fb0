"""The single pictures in a DICOM file, be it a plain one, an enhanced one of many frames, or a mosaic."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from loa_tf._support.errors import InputError
from loa_tf.files.images.dicom.exam import PROTOCOL, SCANNER, stated_in
from loa_tf.files.limits import check_size
from loa_tf.physics.geometry import Timing

SERIES_TAGS = ("SeriesNumber", "SeriesInstanceUID", "EchoNumbers", "TemporalPositionIdentifier")
NOT_MAGNITUDE = ("P", "R", "I", "PHASE", "REAL", "IMAGINARY")
TIME_TAGS = {
    "echo_time": "EchoTime",
    "repetition_time": "RepetitionTime",
    "inversion_time": "InversionTime",
    "flip_angle": "FlipAngle",
    "echo_number": "EchoNumbers",
    "frame_time": "TriggerTime",
}
OUR_UNITS = "LOA-TF"  # the label of the mapping from levels to values in a series that we wrote
DECODERS = "pip install pylibjpeg pylibjpeg-libjpeg pylibjpeg-openjpeg"


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture: where its pixels are stored, what it shows, and where it lies in the patient."""

    path: Path
    index: int  # among the frames of its file
    corner: tuple[int, int]  # its first row and column in that frame, which in a mosaic holds several
    shape: tuple[int, int]
    colours: int
    rescale: tuple[float, float]  # slope and intercept
    timing: Timing
    series: tuple[str, ...]
    contrast: tuple[Any, ...]  # tells apart pictures of one place: echo time, b-value, magnitude or phase
    moment: tuple[float, ...]  # orders repetitions
    instance: tuple[int, str]  # its file's number and identifier
    is_localiser: bool
    is_ours: bool
    exam: dict[str, Any]
    spacing: tuple[float, ...] | None  # millimetres between rows, and between columns
    thickness: float
    directions: np.ndarray | None  # (2, 3): unit steps down a column, and along a row
    position: np.ndarray | None  # of the first pixel, left-posterior-superior

    @property
    def normal(self) -> np.ndarray:
        return np.zeros(3) if self.directions is None else np.cross(self.directions[1], self.directions[0])


def frames_of(path: Path) -> list[Frame]:
    """The pictures in a file, from its header alone."""
    header = _dataset(path, stop_before_pixels=True)
    if "Rows" not in header or "SpectroscopyData" in header:
        return []
    count = int(header.get("NumberOfFrames") or 1)
    check_size((count, header.Rows, header.Columns))
    own, shared = (list(header.get(f"{kind}FunctionalGroupsSequence", [])) for kind in ("PerFrame", "Shared"))
    frames = [_frame(path, header, index, own[index : index + 1] + shared) for index in range(count)]
    is_mosaic = "MOSAIC" in _words(header.get("ImageType"))
    return [tile for frame in frames for tile in _tiles(frame, header)] if is_mosaic else frames


def pixels_of(frames: list[Frame]) -> list[np.ndarray]:
    """The rescaled values of some frames of one file, which is read once."""
    dataset = _dataset(frames[0].path)
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        stored = dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns)
    except RuntimeError as error:
        if not syntax.is_compressed:
            raise
        raise InputError(
            f"{frames[0].path.name} is compressed as {syntax.name}, which could not be decoded; "
            f"if it is not damaged, run `{DECODERS}`"
        ) from error
    pictures = []
    for frame in frames:
        (top, left), (height, width), (slope, intercept) = frame.corner, frame.shape, frame.rescale
        picture = stored[frame.index, top : top + height, left : left + width]
        pictures.append(picture.astype(np.float32) * slope + intercept)
    return pictures


def _dataset(path: Path, stop_before_pixels: bool = False) -> pydicom.Dataset:
    """A file, or a bare data set as old archives keep them."""
    dataset = pydicom.dcmread(path, stop_before_pixels=stop_before_pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        if "SOPClassUID" not in dataset:
            raise InputError(f"{path.name} is not a DICOM file, or is damaged or truncated")
        is_implicit, uid = dataset.original_encoding[0], pydicom.uid
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
        )
    return dataset


def _frame(path: Path, header: pydicom.Dataset, index: int, groups: list[pydicom.Dataset]) -> Frame:
    def tag(group: str, name: str) -> Any:
        """From the functional groups of an enhanced file, else from the file itself."""
        items = (item for holder in groups for item in holder.get(f"{group}Sequence") or [])
        return next((item.get(name) for item in items if name in item), header.get(name))

    def number(group: str, name: str, default: float = 0) -> float:
        return float(tag(group, name) or default)

    spacing, cosines = (
        tag("PixelMeasures", "PixelSpacing"),
        tag("PlaneOrientation", "ImageOrientationPatient"),
    )
    position = tag("PlanePosition", "ImagePositionPatient")
    kind = _words(tag("MRImageFrameType", "FrameType") or header.get("ImageType"))
    rescale = (
        number("PixelValueTransformation", "RescaleSlope", 1),
        number("PixelValueTransformation", "RescaleIntercept"),
    )
    ours = [m for m in header.get("RealWorldValueMappingSequence") or [] if m.get("LUTLabel") == OUR_UNITS]
    if ours:
        rescale = ours[0].RealWorldValueSlope, ours[0].RealWorldValueIntercept
    stated = {name: header.get(keyword) for name, keyword in TIME_TAGS.items()}
    times: dict[str, Any] = {name: n.real for name, n in stated.items() if isinstance(n, float | int)}
    if ours and "frame_time" not in times and (step := number("", "TemporalResolution")):
        times["frame_time"] = step * (number("", "TemporalPositionIdentifier") - 1)
    elif "CG" in _words(header.get("ScanOptions")) or times.get("frame_time"):
        times["varies"] = ("phase",)
    return Frame(
        path=path,
        index=index,
        corner=(0, 0),
        shape=(header.Rows, header.Columns),
        colours=header.get("SamplesPerPixel", 1),
        rescale=rescale,
        timing=Timing(**times),
        series=tuple(str(header.get(name, "")).zfill(8) for name in SERIES_TAGS),
        contrast=(
            number("MREcho", "EffectiveEchoTime") or number("MREcho", "EchoTime"),
            number("MRDiffusion", "DiffusionBValue"),
            str(tag("MRImageFrameType", "ComplexImageComponent") or "") not in ("", "MAGNITUDE"),
            tuple(word for word in kind if word in NOT_MAGNITUDE),
        ),
        moment=(
            number("FrameContent", "TemporalPositionIndex"),
            number("CardiacSynchronization", "NominalCardiacTriggerDelayTime") or number("", "TriggerTime"),
            number("", "AcquisitionNumber"),
        ),
        instance=(int(header.get("InstanceNumber") or 0), str(header.get("SOPInstanceUID") or path)),
        is_localiser="LOCALIZER" in kind,
        is_ours=bool(ours),
        exam=stated_in(header, f"{SCANNER} {PROTOCOL}"),
        spacing=tuple(map(float, spacing)) if spacing else None,
        thickness=number("PixelMeasures", "SliceThickness", 1),
        directions=np.array(cosines, float).reshape(2, 3)[::-1] if cosines else None,
        position=np.array(position, float).reshape(3) if position else None,
    )


def _tiles(sheet: Frame, header: pydicom.Dataset) -> list[Frame]:
    """The slices of a Siemens mosaic. Its position is that of a slice as large as the whole sheet."""
    from nibabel.nicom import csareader

    csa = csareader.get_csa_header(header)
    count = (csa and csareader.get_n_mosaic(csa)) or _private_count(header)
    if not count:
        raise InputError(f"{sheet.path.name} is a mosaic that does not say how many slices it holds")
    side = math.ceil(math.sqrt(count))
    height, width = (n // side for n in sheet.shape)
    check_size((count, height, width))
    tiles = [
        replace(sheet, corner=(n // side * height, n % side * width), shape=(height, width))
        for n in range(count)
    ]
    if sheet.position is None or sheet.directions is None or sheet.spacing is None:
        return tiles
    first = (
        sheet.position + (np.subtract(sheet.shape, (height, width)) / 2 * sheet.spacing) @ sheet.directions
    )
    stated = csareader.get_slice_normal(csa) if csa else None
    step = sheet.normal * float(header.get("SpacingBetweenSlices") or sheet.thickness)
    step *= -1 if stated is not None and stated @ sheet.normal < 0 else 1
    return [replace(tile, position=first + n * step) for n, tile in enumerate(tiles)]


def _private_count(header: pydicom.Dataset) -> int:
    try:
        value = header.get_private_item(0x19, 0x0A, "SIEMENS MR HEADER").value
    except KeyError:
        return 0
    return int.from_bytes(value, "little") if isinstance(value, bytes) else int(value or 0)


def _words(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or [])
