"""An image as a DICOM series: a folder with one MR image file for each slice."""

import os
import shutil
import tempfile
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.uid import MRImageStorage, generate_uid

from loa_tf import __version__
from loa_tf.files.records import LPS_TO_RAS, Stored
from loa_tf.files.writing import check_series_output

CAUTION = "NOT FOR DIAGNOSIS"
LEVELS = 2**15 - 1  # viewers that take every pixel as signed still show these
AXIAL = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])  # for an image with no geometry
UNKNOWN = (  # the standard wants these present, and lets them be empty
    "PatientName PatientID PatientBirthDate PatientSex PatientPosition Laterality ReferringPhysicianName "
    "StudyID AccessionNumber PositionReferenceIndicator Manufacturer ScanOptions MRAcquisitionType "
    "RepetitionTime EchoTime EchoTrainLength"
)


def write(path: Path, stored: Stored, overwrite: bool) -> None:
    """The magnitude of ([V,] S, H, W), with one scale for all. The folder appears whole, or not at all."""
    array = np.abs(stored.array) if np.iscomplexobj(stored.array) else stored.array
    volumes = array.reshape(-1, *array.shape[-3:])
    affine = AXIAL if stored.geometry.affine is None else LPS_TO_RAS @ stored.geometry.affine
    shared = _series(volumes, affine)
    slope, intercept = float(shared["RescaleSlope"]), float(shared["RescaleIntercept"])

    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
    try:
        (scratch / "new").mkdir()
        for number, (volume, index) in enumerate(np.ndindex(volumes.shape[:2]), 1):
            dataset = pydicom.Dataset()
            dataset.update(shared)
            dataset.InstanceNumber, dataset.AcquisitionNumber = number, volume + 1
            dataset.TemporalPositionIdentifier = volume + 1
            dataset.ImagePositionPatient = _decimals(affine[:3] @ (0, 0, index, 1))
            levels = np.rint((volumes[volume, index].astype(float) - intercept) / slope).clip(0, LEVELS)
            dataset.set_pixel_data(levels.astype("<u2"), "MONOCHROME2", 16)
            with (scratch / "new" / f"{number:05d}.dcm").open("wb") as file:
                dataset.save_as(file, enforce_file_format=True)
                file.flush()
                os.fsync(file.fileno())
        if check_series_output(path, overwrite).exists():
            path.rename(scratch / "old")
        (scratch / "new").rename(path)
    finally:
        if (scratch / "old").exists() and not path.exists():
            (scratch / "old").rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def _series(volumes: np.ndarray, affine: np.ndarray) -> dict[Any, Any]:
    """The attributes that all files share. No patient is named, so the series starts a study of its own."""
    now, sizes = datetime.now(), np.linalg.norm(affine[:3, :3], axis=0)
    down, along = (affine[:3, axis] / sizes[axis] for axis in (0, 1))
    step = abs(np.cross(along, down) @ affine[:3, 2])
    low = min(0.0, float(volumes.min()))
    width = float(volumes.max()) - low or 1.0
    numbers = {
        "PixelSpacing": sizes[:2],
        "ImageOrientationPatient": [*along, *down],
        "SliceThickness": [step],
        "SpacingBetweenSlices": [step],
        "WindowCenter": [low + width / 2],
        "WindowWidth": [width],
    }
    return {
        **dict.fromkeys(UNKNOWN.split(), ""),
        **{f"{what}UID": generate_uid() for what in ("StudyInstance", "SeriesInstance", "FrameOfReference")},
        **{f"{what}Date": f"{now:%Y%m%d}" for what in ("Study", "Series", "Content")},
        **{f"{what}Time": f"{now:%H%M%S}" for what in ("Study", "Series", "Content")},
        **{name: _decimals(values) for name, values in numbers.items()},
        "SOPClassUID": MRImageStorage,
        "Modality": "MR",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "SeriesNumber": 1,
        "SeriesDescription": f"loa-tf, {CAUTION}",
        "ImageComments": f"Research use only. {CAUTION}.",
        "DerivationDescription": f"Reconstructed by loa-tf. {CAUTION}.",
        "SoftwareVersions": f"loa-tf {__version__}",
        "ScanningSequence": "RM",  # research mode
        "SequenceVariant": "NONE",
        "NumberOfTemporalPositions": len(volumes),
        "VOILUTFunction": "LINEAR_EXACT",  # which allows a window narrower than 1
        "RescaleSlope": f"{width / LEVELS:.9g}",
        "RescaleIntercept": f"{low:.9g}",
    }


def _decimals(values: Any) -> list[str]:
    """Numbers in the 16 characters that DICOM gives them."""
    return [f"{value + 0.0:.9g}" for value in values]
