"""An image as a DICOM series: a folder with one file for each slice."""

import math
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.uid import MRImageStorage, SecondaryCaptureImageStorage, generate_uid

from loa_tf import __version__
from loa_tf._support.files import atomic_folder
from loa_tf.files.images.dicom.frames import OUR_UNITS, TIME_TAGS
from loa_tf.files.outputs import check_series_output
from loa_tf.files.records import Stored
from loa_tf.physics.geometry import LPS_TO_RAS, Geometry, Timing, frame_step

CAUTION = "NOT FOR DIAGNOSIS"
LEVELS = 2**15 - 1  # viewers that take every pixel as signed still show these
NARROWEST, WIDEST = 256, 1e9  # ranges of values that show well in viewers, which round them to integers
UNKNOWN = (  # the standard wants these present, and lets them be empty
    "PatientName PatientID PatientBirthDate PatientSex PatientPosition Laterality ReferringPhysicianName "
    "StudyID AccessionNumber Manufacturer ScanOptions MRAcquisitionType RepetitionTime EchoTime "
    "EchoTrainLength"
)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """The magnitude of ([V,] S, H, W), with one scale for all. The folder appears whole, or not at all."""
    array = np.abs(stored.array) if np.iscomplexobj(stored.array) else stored.array
    volumes, is_phase = array.reshape(-1, *array.shape[-3:]), stored.name == "phase"
    low, high = (-np.pi, np.pi) if is_phase else (min(0.0, float(volumes.min())), float(volumes.max()))
    width = high - low or 1.0
    shared = (
        _series(is_phase, stored.geometry.made_by) | _values(low, width, is_phase) | _plane(stored.geometry)
    )
    times = _times(stored.timings or (Timing(),) * len(volumes))
    with atomic_folder(path) as folder:
        for number, (volume, index) in enumerate(np.ndindex(volumes.shape[:2]), 1):
            dataset = pydicom.Dataset()
            dataset.update(shared | times[volume] | _position(stored.geometry, index))
            dataset.InstanceNumber = number
            levels = np.rint((volumes[volume, index].astype(float) - low) / width * LEVELS).clip(0, LEVELS)
            dataset.set_pixel_data(levels.astype("<u2"), "MONOCHROME2", 16)
            dataset.save_as(folder / f"{number:05d}.dcm", enforce_file_format=True)
        check_series_output(path, overwrite)


def _series(is_phase: bool, made_by: str) -> dict[Any, Any]:
    """What the series is. No patient is named, so it starts a study of its own."""
    now = datetime.now()
    return {
        **dict.fromkeys(UNKNOWN.split(), ""),
        **{f"{what}InstanceUID": generate_uid() for what in ("Study", "Series")},
        **{f"{what}Date": f"{now:%Y%m%d}" for what in ("Study", "Series", "Content")},
        **{f"{what}Time": f"{now:%H%M%S}" for what in ("Study", "Series", "Content")},
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", *(["P", "PHASE"] if is_phase else ["OTHER"])],
        "SeriesNumber": 1 + is_phase,
        "SeriesDescription": f"loa-tf{' phase' * is_phase}, {CAUTION}",
        "ImageComments": f"Research use only. {CAUTION}." + f" Made by {made_by}." * bool(made_by),
        "SoftwareVersions": f"loa-tf {__version__}",
        "ScanningSequence": "RM",  # research mode
        "SequenceVariant": "NONE",
    }


def _values(low: float, width: float, is_phase: bool) -> dict[Any, Any]:
    """What the levels stand for. Values that viewers cannot show are rescaled by a power of ten."""
    gain = 1.0 if NARROWEST <= width <= WIDEST else 10.0 ** (3 - math.floor(math.log10(width)))
    unit, mapping = pydicom.Dataset(), pydicom.Dataset()
    unit.CodeValue, unit.CodeMeaning = ("rad", "radian") if is_phase else ("1", "no units")
    unit.CodingSchemeDesignator, mapping.MeasurementUnitsCodeSequence = "UCUM", [unit]
    mapping.LUTLabel, mapping.LUTExplanation = OUR_UNITS, "The values as they were reconstructed"
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = width / LEVELS, low
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", LEVELS)
    shown = {
        "RescaleSlope": width / LEVELS,
        "RescaleIntercept": low,
        "WindowCenter": low + width / 2,
        "WindowWidth": width,
    }
    scaled = f", and multiplied by {gain:g}" * (gain != 1)
    return {name: _decimals([gain * value]) for name, value in shown.items()} | {
        "RescaleType": "US",  # unspecified
        "RealWorldValueMappingSequence": [mapping],
        "DerivationDescription": f"Reconstructed by loa-tf{scaled}. {CAUTION}.",
    }


def _plane(geometry: Geometry) -> dict[Any, Any]:
    """An MR image must state its orientation, so one that has none is a secondary capture."""
    sizes = geometry.sizes
    if geometry.affine is None or not geometry.oriented:
        step = sizes[2]
        tags: dict[Any, Any] = {
            "SOPClassUID": SecondaryCaptureImageStorage,
            "ConversionType": "WSD",  # made on a workstation
            "PatientOrientation": "",
        }
    else:
        down, along, across = (LPS_TO_RAS @ geometry.affine)[:3, :3].T / sizes[:, None]
        step = abs(np.cross(along, down) @ across) * sizes[2]
        tags = {
            "SOPClassUID": MRImageStorage,
            "FrameOfReferenceUID": generate_uid(),
            "PositionReferenceIndicator": "",
            "ImageOrientationPatient": _decimals([*along, *down]),
        }
    lengths = {"PixelSpacing": sizes[:2], "SliceThickness": [step], "SpacingBetweenSlices": [step]}
    return tags if geometry.affine is None else tags | {name: _decimals(mm) for name, mm in lengths.items()}


def _position(geometry: Geometry, index: int) -> dict[Any, Any]:
    if geometry.affine is None or not geometry.oriented:
        return {}
    return {"ImagePositionPatient": _decimals((LPS_TO_RAS @ geometry.affine @ (0, 0, index, 1))[:3])}


def _times(timings: tuple[Timing, ...]) -> list[dict[Any, Any]]:
    """Each volume's attributes. Those of one echo are numbered as its positions in time."""
    totals, step = Counter(timing.echo_number for timing in timings), frame_step(timings)
    seen: Counter[int | None] = Counter()
    volumes = []
    for timing in timings:
        seen[echo := timing.echo_number] += 1
        numbers = {tag: getattr(timing, name) for name, tag in TIME_TAGS.items()} | {
            "TemporalResolution": step
        }
        tags: dict[Any, Any] = {tag: _decimals([n]) for tag, n in numbers.items() if n is not None}
        tags |= dict.fromkeys(("AcquisitionNumber", "TemporalPositionIdentifier"), seen[echo])
        volumes.append(tags | {"NumberOfTemporalPositions": totals[echo]})
    return volumes


def _decimals(values: Any) -> list[str]:
    """Numbers in the 16 characters that DICOM gives them."""
    return [f"{value + 0.0:.9g}" for value in values]
