"""An image as a DICOM series: a folder with one file for each slice."""

import math
from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.uid import MRImageStorage, SecondaryCaptureImageStorage, generate_uid

from loa_tf import __version__
from loa_tf._support.files import atomic_folder
from loa_tf._support.remarks import held_back
from loa_tf.files.images.dicom.exam import one_line, valid_tags
from loa_tf.files.images.dicom.frames import OUR_UNITS, TIME_TAGS
from loa_tf.files.outputs import check_series_output
from loa_tf.files.records import Stored
from loa_tf.physics.geometry import LPS_TO_RAS, Geometry, Timing, frame_step

CAUTION = "NOT FOR DIAGNOSIS"
LEVELS = 2**15 - 1  # viewers that take every pixel as signed still show these
NARROWEST, WIDEST = 256, 1e9  # ranges of values that show well in viewers, which round them to integers
APART = ("set", "user", "second user", "slab")  # the axes whose steps are series of their own
VIEWS = (  # down a column and along a row, left-posterior-superior: sagittal, coronal and axial
    ((0, 0, -1), (0, 1, 0)),
    ((0, 0, -1), (1, 0, 0)),
    ((0, 1, 0), (1, 0, 0)),
)
UNKNOWN = (  # the standard wants these present, and lets them be empty
    "PatientName PatientID PatientBirthDate PatientSex PatientPosition Laterality ReferringPhysicianName "
    "StudyID AccessionNumber Manufacturer StudyDate StudyTime MRAcquisitionType RepetitionTime EchoTime "
    "EchoTrainLength"
)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """The magnitude of ([V,] S, H, W), with one scale for all. The folder appears whole, or not at all."""
    array = np.abs(stored.array) if np.iscomplexobj(stored.array) else stored.array
    volumes, is_phase = array.reshape(-1, *array.shape[-3:]), stored.name == "phase"
    low, high = (-np.pi, np.pi) if is_phase else (min(0.0, float(volumes.min())), float(volumes.max()))
    width, exam = high - low or 1.0, valid_tags(stored.geometry.exam)
    volumes, geometry = _upright(volumes, stored.geometry)
    shared = _series(is_phase, geometry, exam) | _values(low, width, is_phase) | _plane(geometry, exam)
    if not geometry.is_placed:
        del shared["FrameOfReferenceUID"]
    own = _volumes(stored.timings or (Timing(),) * len(volumes), shared)
    with atomic_folder(path) as folder, held_back():  # pydicom remarks on a scanner's own odd identities
        for number, (volume, index) in enumerate(np.ndindex(volumes.shape[:2]), 1):
            dataset = pydicom.Dataset()
            dataset.update(shared | own[volume] | _position(geometry, index))
            dataset.InstanceNumber = number
            levels = np.rint((volumes[volume, index].astype(float) - low) / width * LEVELS).clip(0, LEVELS)
            dataset.set_pixel_data(levels.astype("<u2"), "MONOCHROME2", 16)
            dataset.save_as(folder / f"{number:05d}.dcm", enforce_file_format=True)
        check_series_output(path, overwrite)


def _upright(volumes: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, Geometry]:
    """Slices (V, S, H, W) turned as scanners store them, since many viewers show them as they come."""
    if geometry.affine is None or not geometry.oriented:
        return volumes, geometry
    affine = LPS_TO_RAS @ geometry.affine
    steps = affine[:3, :2].T / geometry.sizes[:2, None]
    cosines = np.array(VIEWS[np.abs(np.cross(*steps)).argmax()]) @ steps.T
    if np.abs(cosines).trace() < np.abs(cosines[::-1]).trace():
        volumes, affine, cosines = volumes.swapaxes(2, 3), affine[:, [1, 0, 2, 3]], cosines[:, ::-1]
    for axis in np.flatnonzero(cosines.diagonal() < 0).tolist():
        volumes = np.flip(volumes, 2 + axis)
        affine[:, 3] += affine[:, axis] * (volumes.shape[2 + axis] - 1)
        affine[:, axis] *= -1
    return volumes, replace(geometry, affine=LPS_TO_RAS @ affine)


def _series(is_phase: bool, geometry: Geometry, exam: dict[str, Any]) -> dict[Any, Any]:
    """What the series is. Unless `exam` names a study, all that shares its frame of reference makes one."""
    now, made_by = datetime.now(), geometry.made_by
    origin = exam.get("FrameOfReferenceUID") or geometry.source or generate_uid()
    name = exam.get("SeriesDescription", "loa-tf") + " phase" * is_phase
    uids = ("StudyInstanceUID", "FrameOfReferenceUID")
    return {
        "SpecificCharacterSet": "ISO_IR 192",
        **dict.fromkeys(UNKNOWN.split(), ""),
        **{tag: generate_uid(entropy_srcs=[tag, ascii(origin)]) for tag in uids},
        **exam,
        **{f"{what}Date": f"{now:%Y%m%d}" for what in ("InstanceCreation", "Content")},
        **{f"{what}Time": f"{now:%H%M%S}" for what in ("InstanceCreation", "Content")},
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", *(["P", "PHASE"] if is_phase else ["OTHER"])],
        "SeriesNumber": exam.get("SeriesNumber", 1) + is_phase,
        "SeriesDescription": name + f", {CAUTION}" * ("SeriesDescription" not in exam),
        "ImageComments": f"Research use only. {CAUTION}." + f" Made by {made_by}." * bool(made_by),
        "SoftwareVersions": f"loa-tf {__version__}",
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


def _plane(geometry: Geometry, exam: dict[str, Any]) -> dict[Any, Any]:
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
            "PositionReferenceIndicator": "",
            "ImageOrientationPatient": _decimals([*along, *down]),
        }
    if geometry.affine is None:
        return tags
    spacing = {"PixelSpacing": _decimals(sizes[:2]), "SpacingBetweenSlices": _decimals([step])}
    return tags | spacing | {"SliceThickness": exam.get("SliceThickness", _decimals([step]))}


def _position(geometry: Geometry, index: int) -> dict[Any, Any]:
    if geometry.affine is None or not geometry.oriented:
        return {}
    return {"ImagePositionPatient": _decimals((LPS_TO_RAS @ geometry.affine @ (0, 0, index, 1))[:3])}


def _volumes(timings: tuple[Timing, ...], shared: dict[Any, Any]) -> list[dict[Any, Any]]:
    """Each volume's attributes. Each set is a series, in which an echo's volumes are positions in time."""
    sets = [
        ", ".join(f"{axis} {n}" for axis, n in zip(t.varies, t.position, strict=False) if axis in APART)
        for t in timings
    ]
    series = {name: (number, generate_uid()) for number, name in enumerate(dict.fromkeys(sets))}
    films: dict[object, list[int]] = defaultdict(list)
    for volume, timing in enumerate(timings):
        films[sets[volume], timing.echo_number].append(volume)
    volumes: list[dict[Any, Any]] = [{} for _ in timings]
    for film in films.values():
        step, name = frame_step([timings[volume] for volume in film]), sets[film[0]]
        for moment, volume in enumerate(film, 1):
            timing = timings[volume]
            numbers = {tag: getattr(timing, field) for field, tag in TIME_TAGS.items()}
            numbers |= {
                "TemporalResolution": step,
                "TriggerTime": timing.frame_time if timing.is_gated else None,
            }
            tags: dict[Any, Any] = {tag: _decimals([n]) for tag, n in numbers.items() if n is not None}
            if timing.clock is not None:
                tags["AcquisitionTime"] = f"{datetime.min + timedelta(milliseconds=timing.clock):%H%M%S.%f}"
            volumes[volume] = tags | {
                "SeriesInstanceUID": series[name][1],
                "SeriesNumber": shared["SeriesNumber"] + 2 * series[name][0],
                "SeriesDescription": one_line(", ".join(filter(None, (name, shared["SeriesDescription"])))),
                "ScanningSequence": ["RM", *["IR"] * ("InversionTime" in tags)],  # research mode
                "ScanOptions": "CG" * ("TriggerTime" in tags),  # cardiac gating
                "AcquisitionNumber": moment,
                "TemporalPositionIdentifier": moment,
                "NumberOfTemporalPositions": len(film),
            }
    return volumes


def _decimals(values: Any) -> list[str]:
    """Numbers in the 16 characters that DICOM gives them."""
    return [f"{value + 0.0:.9g}" for value in values]
