"""Image quality, slice by slice, on magnitudes. Each reference slice's own peak is its data range."""

from dataclasses import dataclass

import numpy as np
from skimage.metrics import structural_similarity

from loa_tf._support.errors import InputError

SSIM_WINDOW = 7


@dataclass(frozen=True)
class Scores:
    """One value for each slice."""

    psnr: np.ndarray
    ssim: np.ndarray
    nmse: np.ndarray

    def summary(self) -> dict[str, float]:
        """The mean of each score over the slices, and its standard deviation under `NAME_std`."""
        with np.errstate(invalid="ignore"):  # an exact result has an infinite PSNR
            return {
                name + suffix: float(statistic(values))
                for name, values in vars(self).items()
                for suffix, statistic in (("", np.mean), ("_std", np.std))
            }


def psnr(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """20 log10(max|x̂| / RMSE), in dB."""
    x, truth = _magnitudes(image, reference)
    with np.errstate(divide="ignore"):
        return -10 * np.log10(np.mean((x - truth) ** 2, axis=(1, 2)))


def ssim(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Structural similarity, with a uniform 7×7 window."""
    x, truth = _magnitudes(image, reference)
    if min(x.shape[1:]) < SSIM_WINDOW:
        raise InputError(f"SSIM needs images of at least {SSIM_WINDOW}x{SSIM_WINDOW}, not {x.shape[1:]}")
    pairs = zip(x, truth, strict=True)
    return np.array([structural_similarity(a, b, win_size=SSIM_WINDOW, data_range=1.0) for a, b in pairs])


def nmse(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """‖x − x̂‖² / ‖x̂‖²."""
    x, truth = _magnitudes(image, reference)
    return np.sum((x - truth) ** 2, axis=(1, 2)) / np.sum(truth**2, axis=(1, 2))


def score(images: np.ndarray, references: np.ndarray) -> Scores:
    """All three scores of one image (H, W) or a stack (N, H, W)."""
    return Scores(psnr(images, references), ssim(images, references), nmse(images, references))


def _magnitudes(image: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both as float64 stacks, divided by the peak of each reference slice."""
    shape = np.shape(reference)
    if np.shape(image) != shape or len(shape) not in (2, 3):
        raise InputError(f"scores need two arrays (H, W) or (N, H, W), not {np.shape(image)} and {shape}")
    x, truth = (
        np.abs(np.asarray(array) * np.float64(1)).reshape(-1, *shape[-2:]) for array in (image, reference)
    )
    peak = truth.max(axis=(1, 2), keepdims=True)
    if not peak.all():
        raise InputError(f"reference slice {peak.argmin()} is empty, so it has no peak to score against")
    return x / peak, truth / peak
