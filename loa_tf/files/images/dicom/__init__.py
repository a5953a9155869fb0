"""DICOM images through pydicom: one file, or a folder that holds a series."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.remarks import held_back
from loa_tf.files.axes import choose_volume
from loa_tf.files.images.dicom.exam import joined
from loa_tf.files.images.dicom.frames import frames_of, pixels_of
from loa_tf.files.images.dicom.stacks import arrange, stacks_of
from loa_tf.files.images.dicom.writing import write
from loa_tf.files.limits import check_size
from loa_tf.files.records import Request, Stored
from loa_tf.files.registry import dicom_files

__all__ = ["HOLDS", "ORDER", "joined", "read", "write"]

ORDER = "shw"
HOLDS = ("image", "phase")


def read(path: Path, request: Request) -> Stored:
    """The slices of one volume in their order through the patient, with their rescaling applied."""
    with held_back():  # pydicom remarks on every tag that bends the standard
        frames = [
            frame for file in (dicom_files(path) if path.is_dir() else [path]) for frame in frames_of(file)
        ]
        if not frames:
            raise InputError("it holds no DICOM image")
        stacks = stacks_of(frames)
        frames, notes = stacks[choose_volume(len(stacks), request.volume, "series, echoes or repetitions")]
        if frames[0].colours != 1:
            raise InputError("it holds colour images, not MR slices")
        check_size((len(frames), *frames[0].shape))
        frames, geometry, doubts = arrange(frames)
        by_file = sorted(range(len(frames)), key=lambda n: frames[n].path)
        slices: dict[int, np.ndarray] = {}
        for _, group in groupby(by_file, lambda n: frames[n].path):
            places = list(group)
            slices.update(zip(places, pixels_of([frames[n] for n in places]), strict=True))
    array = np.stack([slices[n] for n in range(len(frames))])
    geometry = replace(geometry, axes="shw" if len(frames) > 1 else "1hw", timing=frames[0].timing)
    geometry = replace(geometry, exam=frames[0].exam)
    return Stored(array, geometry, "image", notes=notes + doubts, volumes=len(stacks))
