"""The window that a figure zooms in on. The paper's holds the tumour."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import Cohort, choose_scans
from loa_tf.datasets.folders import find_patients
from loa_tf.datasets.slices import cut
from loa_tf.files import read_reference
from reproduce.experiments.data import Data

Box = tuple[slice, slice]

TISSUE = 0.05  # of the peak: what is darker is background
RIM = 11  # pixels: the filter that takes off the head's edge, which is often bright
BRIGHT = 0.92  # the quantile of the rest above which FLAIR is taken for tumour or oedema


def zoom_box(data: Data, index: int) -> tuple[Box, str]:
    """The window, a quarter of the image's sides, with the most tumour in a test slice; and what shows it."""
    cohort, guide = data.load(), "the slice itself"
    (image,) = np.abs(cohort.test.take([index]))
    if (labels := _segmentation(cohort, index)).any():
        return _window(labels), "the segmented tumour"
    with suppress(InputError):  # the data have no FLAIR
        flair = data.folders.open(replace(data.config, contrast="flair")).load().test
        if flair.patients == cohort.test.patients:
            (image,), guide = np.abs(flair.take([index])), "FLAIR"
    inner = image * minimum_filter(image > TISSUE, RIM)
    is_bright = inner > np.quantile(inner[inner > 0] if inner.any() else inner, BRIGHT)
    return _window(is_bright), f"the brightest tissue on {guide}"


def _window(evidence: np.ndarray) -> Box:
    """Filtering twice puts a lesion that is smaller than the window in its middle."""
    size = np.maximum(1, np.array(evidence.shape) // 4)
    mass = uniform_filter(uniform_filter(evidence.astype(float), size, mode="constant"), size // 2 + 1)
    centre = np.unravel_index(mass.argmax(), mass.shape)
    top, left = np.clip(centre - size // 2, 0, evidence.shape - size)
    return slice(top, top + size[0]), slice(left, left + size[1])


def _segmentation(cohort: Cohort, index: int) -> np.ndarray:
    """Where a test slice is labelled, in the layout of BraTS or of the Decathlon. Empty without labels."""
    if cohort.folder is None:
        return np.zeros(0)
    patient, c = cohort.test.patients[index], cohort.config
    scan = choose_scans(patient, find_patients(cohort.folder, [c.contrast])[patient], [c.contrast])[0]
    paths = [
        scan.path.with_name(f"{patient}{mark}seg.nii{packed}") for mark in "_-" for packed in (".gz", "")
    ]
    paths.append(scan.path.absolute().parent.with_name("labelsTr") / scan.path.name)
    volume = np.abs(read_reference(scan.path, scan.volume))
    for labels in (read_reference(path) for path in paths if path.is_file()):
        if labels.shape == volume.shape:  # as one complex volume, both lose the same empty slices
            slices = cut(volume * (1 + 1j * (labels != 0)), c.slices, c.crop)
            return slices[index - cohort.test.patients.index(patient)].imag > 0
    return np.zeros(0)
