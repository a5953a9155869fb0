"""From each slice's expected error to the scan's: a map, a PSNR, and a warning if too little was measured."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loa_tf.inference.methods import runnable
from loa_tf.inference.uncertainty.pixels import Calibration, Terms
from loa_tf.models.base import Model
from loa_tf.settings.options import Options

TOO_MUCH = 0.08  # of the object's brightness, for the error beyond the noise
CALIBRATED = Calibration()


class SliceError(NamedTuple):
    expected: np.ndarray  # (H, W), as a root mean square in the image's units
    lost: float  # the object's summed variance of missed detail, less that of a fully sampled image's noise
    signal: float  # and its summed squares

    def of_other(self, image: np.ndarray, other: np.ndarray) -> "SliceError":
        """That of an `other` picture of the slice. Its distance from the best guess adds in squares."""
        return self._replace(expected=np.hypot(self.expected, np.abs(other) - np.abs(image)))


def slice_error(terms: Terms, image: np.ndarray, c: Calibration = CALIBRATED) -> SliceError:
    size, inside = np.abs(image).astype(float), _object(image)
    lost = (terms.detail(c) - terms.noise)[inside].sum(dtype=float) * terms.unit**2
    return SliceError(terms.unit * np.sqrt(terms.variance(c)), lost, np.sum(size[inside] ** 2))


def lost_share(errors: Sequence[SliceError]) -> float:
    """Over the whole scan, so that a slice that only grazes the object raises no alarm."""
    lost, signal = sum(error.lost for error in errors), sum(error.signal for error in errors)
    return float(max(lost, 0) / (signal or 1)) ** 0.5


def judged(image: np.ndarray, errors: Sequence[SliceError]) -> tuple[np.ndarray, np.ndarray, tuple[str]]:
    """The error map of an image (..., H, W), its expected PSNR, and a note of that. It may warn."""
    if (share := lost_share(errors)) > TOO_MUCH:
        warnings.warn(
            "the scan is undersampled beyond what its coils and the prior can carry: expect aliasing and "
            f"lost detail of {share:.0%} of the object's brightness, or more. Measure more of k-space",
            stacklevel=4,
        )
    error_map = np.reshape([error.expected for error in errors], image.shape)
    scores = expected_psnr(image, error_map)
    return error_map, scores, (_in_words(scores),)


def yardstick(model: Model, options: Options) -> tuple[Model, Options] | None:
    """The run that the constants hold for, unless it is this one. Other images are set against its image."""
    is_like_default = options.method == "learned" and model.preparation.keeps_samples
    usual = replace(options, weight=None, adapt=False, phases=None, tolerance=None)
    usual = replace(usual, method="learned", keep_samples=True)
    if is_like_default and options == usual:
        return None
    return model if is_like_default else runnable(), usual


def expected_psnr(image: np.ndarray, error_map: np.ndarray) -> np.ndarray:
    """Of each image (..., H, W), inside the object. It is infinite where nothing is missing."""
    size, scores = np.abs(image), np.full(image.shape[:-2], np.inf)
    for index in np.ndindex(scores.shape):
        errors = error_map[index][_object(size[index])].astype(float)
        if errors.any():
            scores[index] = 20 * np.log10(size[index].max() / np.sqrt(np.mean(errors**2)))
    return scores


def _in_words(scores: np.ndarray) -> str:
    finite = scores[np.isfinite(scores)]
    if not finite.size:
        return "Expected error: none, as no sample of the object is missing."
    spread = f" That is the mean of {finite.size} images, from {finite.min():.1f} to {finite.max():.1f}."
    return f"Expected PSNR inside the object: {finite.mean():.1f} dB.{spread * (finite.size > 1)}"


def _object(image: np.ndarray) -> np.ndarray:
    from loa_tf.reporting.metrics import object_of  # slow to import

    return object_of(np.abs(image).astype(float))
