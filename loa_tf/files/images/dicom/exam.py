"""The exam that a DICOM series belongs to: its scanner and protocol, and perhaps its patient and study."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pydicom
from pydicom.datadict import dictionary_VR

from loa_tf._support.errors import InputError, option
from loa_tf._support.remarks import held_back
from loa_tf.files.registry import dicom_files

SCANNER = "Manufacturer ManufacturerModelName MagneticFieldStrength PatientPosition FrameOfReferenceUID"
PROTOCOL = "ProtocolName ImagingFrequency MRAcquisitionType SliceThickness StudyDate StudyTime"
IDENTITY = (
    "PatientName PatientID IssuerOfPatientID PatientBirthDate PatientSex PatientAge PatientWeight "
    "StudyInstanceUID StudyDate StudyTime StudyID StudyDescription AccessionNumber ReferringPhysicianName"
)
LONGEST = 64  # bytes of a description or a name


def stated_in(header: pydicom.Dataset, keywords: str) -> dict[str, Any]:
    """The values of those that it has."""
    return {keyword: header.get(keyword) for keyword in keywords.split() if header.get(keyword)}


def joined(exam: Mapping[str, Any], like: str | Path | None, description: str | None) -> dict[str, Any]:
    """With the patient and the study of the DICOM file or folder `like`, and the series' `description`."""
    if description is not None and (not description.strip() or description != one_line(description)):
        raise InputError(
            f"{option('description')} must be one line of at most {LONGEST} characters (fewer with accents), "
            "with no backslash"
        )
    exam = {**exam, "SeriesDescription": description} if description else dict(exam)
    if like is None:
        return exam
    try:
        with held_back():
            file = dicom_files(Path(like))[0] if Path(like).is_dir() else like
            header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
            scanner, identity = stated_in(header, SCANNER), stated_in(header, IDENTITY)
            number = int(header.get("SeriesNumber") or 0)
    except Exception as error:  # pydicom has many errors for a damaged file
        raise InputError(f"{option('like', like)} cannot be read as DICOM ({error})") from error
    if "StudyInstanceUID" not in identity:
        raise InputError(f"{option('like', like)} is not a DICOM file that names its study")
    if len({each.get("FrameOfReferenceUID") for each in (exam, scanner)} - {None}) > 1:
        warnings.warn(
            f"{like} has another frame of reference than the scan: check that it is the same patient's.",
            stacklevel=2,
        )
    return scanner | exam | identity | {"SeriesNumber": 10_000 + 100 * (number % 10**6) + 1}


def valid_tags(exam: Mapping[str, Any]) -> dict[str, Any]:
    """Without what DICOM cannot hold. An identity stays exactly as its scanner wrote it."""
    exact = IDENTITY.split() if "StudyInstanceUID" in exam else []
    tags = {keyword: value for keyword, value in exam.items() if keyword in exact}
    for keyword, value in exam.items():
        kind = dictionary_VR(keyword)
        with suppress(ValueError, TypeError):
            if value and kind in ("LO", "DS"):
                value = one_line(str(value)) if kind == "LO" else f"{float(value):.9g}"
            pydicom.DataElement(keyword, kind, value, validation_mode=pydicom.config.RAISE)
            tags.setdefault(keyword, value)
    return tags


def one_line(text: str) -> str:
    """As much of it as a DICOM string holds. A backslash would part it into two."""
    text = "".join(letter if letter.isprintable() and letter != "\\" else " " for letter in text)
    return text.encode()[:LONGEST].decode(errors="ignore")
