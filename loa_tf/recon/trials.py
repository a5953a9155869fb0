"""A trial: one slice of a fully sampled scan is undersampled, reconstructed as a user would, and scored."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.datasets.subjects import Subject
from loa_tf.files import Image
from loa_tf.files.guesses.gaps import above
from loa_tf.files.masks import is_mask_file, load_masks
from loa_tf.files.sampling import settle
from loa_tf.physics.masks import draw_mask
from loa_tf.physics.scan import Scan
from loa_tf.recon.grappa import check_grappa
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.reporting.metrics import Scores, score


class Trial(NamedTuple):
    """Of the frames of a slice in which the truth is not empty."""

    frames: list[int]
    images: np.ndarray  # (frames, H, W), magnitudes in the field of view
    scores: Scores
    seconds: float  # of the reconstruction, for each frame


def undersampling(subject: Subject, mask: str, seed: int, varied: bool = False) -> np.ndarray:
    """The points (frames, slices, H, W) that `reconstruct --mask` keeps. `varied` frames draw their own."""
    frames, shape = len(subject.frames), subject.frames[0].image_shape
    if varied and not is_mask_file(mask):
        masks = draw_mask(mask, shape, seed, frames=frames)
    else:
        masks = load_masks(mask, shape, frames, seed)
    pairs = zip(subject.frames, np.broadcast_to(masks, (frames, *shape)), strict=True)
    if subject.is_simulated:  # there a zero is a sample too
        return np.stack([np.broadcast_to(each, (len(scan.kspace), *shape)) for scan, each in pairs])
    return np.stack([settle(scan, each, guess=True) for scan, each in pairs])


def acceleration(subject: Subject, points: np.ndarray) -> float:
    """The scan's samples over those among `points`. Zero padding took no time, and is not counted."""
    if subject.is_simulated:
        return float(1 / points.mean())
    measured = np.stack([above(scan.kspace, 0) for scan in subject.frames])
    return float(measured.sum() / max(1, (measured & points).sum()))


def grappa_applies(subject: Subject, points: np.ndarray) -> bool:
    """Judged by the middle slice of the first frame."""
    scan = _sampled(subject.frames[0], middle := points.shape[1] // 2, points[0, middle])
    try:
        check_grappa(
            points[0, middle], scan.kspace.shape[1], None if scan.calibration is None else scan.calibration[0]
        )
    except InputError:
        return False
    return True


def run_trial(
    subject: Subject,
    index: int,
    points: np.ndarray,
    options: Mapping[str, Any],
    in_object: bool = False,
) -> Trial:
    """Slice `index` from its `points`. `options` are those of `reconstruct`."""
    scans = [_sampled(scan, index, each[index]) for scan, each in zip(subject.frames, points, strict=True)]
    started = time.perf_counter()
    result = reconstruct(scans if len(scans) > 1 else scans[0], **options)
    seconds = time.perf_counter() - started
    truth = subject.truth[:, index]
    frames = np.flatnonzero(truth.any(axis=(1, 2))).tolist()
    images = result.image.reshape(len(scans), *scans[0].image_shape)
    images = np.abs(Image(images, scans[0].geometry).cropped().data[frames])
    return Trial(frames, images, score(images, truth[frames], in_object=in_object), seconds / len(scans))


def _sampled(scan: Scan, index: int, points: np.ndarray) -> Scan:
    calibration = None if scan.calibration is None else scan.calibration[index, None]
    return replace(scan, kspace=scan.kspace[index, None] * points, mask=points, calibration=calibration)
