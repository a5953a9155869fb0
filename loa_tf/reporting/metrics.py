"""Image quality on magnitudes: slice by slice, each against its own peak, or by fastMRI's rules."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.metrics import structural_similarity

from loa_tf._support.errors import InputError, option

CONVENTIONS = ("slice", "fastmri")
TITLES = {"psnr": "PSNR (dB)", "ssim": "SSIM", "nmse": "NMSE"}
DIGITS = {"psnr": 2, "ssim": 4, "nmse": 5}
SSIM_WINDOW = 7
OBJECT_LEVEL = 0.12  # of a slice's 99th percentile
# In pixels: the deviation of the blur, and half the widest gap that is closed.
OBJECT_BLUR, OBJECT_GAPS = 2, 4


@dataclass(frozen=True)
class Scores:
    """One value for each slice, or by fastMRI's convention one for the volume."""

    psnr: np.ndarray
    ssim: np.ndarray
    nmse: np.ndarray

    def summary(self) -> dict[str, float]:
        """The mean of each score over the slices, and its standard deviation under `NAME_std`."""
        with np.errstate(invalid="ignore"):  # an exact result has an infinite PSNR
            return {
                name + suffix: float(statistic(getattr(self, name)))
                for name in TITLES
                for suffix, statistic in (("", np.mean), ("_std", np.std))
            }


def score(
    images: np.ndarray, references: np.ndarray, *, convention: str = "slice", in_object: bool = False
) -> Scores:
    """Score an image against its reference, as `loa-tf score` does for files.

    Args:
        images: One image (H, W) or a stack (N, H, W), real or complex, in the units of `references`.
        references: The truth, of the same shape.
        convention: "slice" scores each slice against its own peak. "fastmri" scores the stack as one volume
            against its peak, on the central square, as fastMRI's `evaluate.py` does.
        in_object: Count only the pixels inside the object, and not the air around it.

    Returns:
        `psnr` in dB, `ssim` and `nmse`, each an array with a value for each slice, or one for the volume.
    """
    if convention not in CONVENTIONS:
        raise InputError(f"{option('convention')} is {' or '.join(CONVENTIONS)}, not {convention!r}")
    as_volume = convention == "fastmri"
    x, truth = (_fastmri_volumes if as_volume else _magnitudes)(images, references)
    inside = np.stack([object_of(each) for each in truth]) if in_object else np.ones(truth.shape, bool)
    over = (0, 1, 2) if as_volume else (1, 2)
    similarity, judged = _similarity(x, truth), _within_windows(inside)
    if not np.all(judged.any(over)):
        raise InputError("a reference slice shows no object to score inside")
    squares = np.atleast_1d(np.sum((x - truth) ** 2, over, where=inside))
    return Scores(
        _decibels(squares / inside.sum(over)),
        np.atleast_1d(np.mean(similarity, over, where=judged)),
        squares / np.sum(truth**2, over, where=inside),
    )


def psnr(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """20 log10(max|x̂| / RMSE), in dB."""
    x, truth = _magnitudes(image, reference)
    return _decibels(np.mean((x - truth) ** 2, axis=(1, 2)))


def ssim(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Structural similarity, with a uniform 7×7 window."""
    return _similarity(*_magnitudes(image, reference)).mean(axis=(1, 2))


def nmse(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """‖x − x̂‖² / ‖x̂‖²."""
    x, truth = _magnitudes(image, reference)
    return np.sum((x - truth) ** 2, axis=(1, 2)) / np.sum(truth**2, axis=(1, 2))


def object_of(image: np.ndarray) -> np.ndarray:
    """The pixels (H, W) of the object in a magnitude image, with the dark ones that it encloses."""
    bright = ndimage.gaussian_filter(image, OBJECT_BLUR) > OBJECT_LEVEL * np.percentile(image, 99)
    margin = OBJECT_GAPS + 1  # or closing would eat into an object that touches the edge
    closed = ndimage.binary_closing(np.pad(bright, margin), iterations=OBJECT_GAPS)
    return ndimage.binary_fill_holes(closed)[margin:-margin, margin:-margin]


def central(images: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The middle of images (..., H, W) as fastMRI cuts it: of an odd excess, the smaller half goes first."""
    top, left = (max(0, n - side) // 2 for n, side in zip(images.shape[-2:], shape, strict=True))
    return images[..., top : top + shape[0], left : left + shape[1]]


def _decibels(mean_square: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -10 * np.log10(mean_square)


def _similarity(x: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The SSIM of each whole window."""
    if min(x.shape[1:]) < SSIM_WINDOW:
        raise InputError(f"SSIM needs images of at least {SSIM_WINDOW}x{SSIM_WINDOW}, not {x.shape[1:]}")
    maps = [
        structural_similarity(a, b, win_size=SSIM_WINDOW, data_range=1.0, full=True)[1]
        for a, b in zip(x, truth, strict=True)
    ]
    return _within_windows(np.stack(maps))


def _within_windows(stack: np.ndarray) -> np.ndarray:
    edge = SSIM_WINDOW // 2
    return stack[:, edge:-edge, edge:-edge]


def _magnitudes(image: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both divided by the peak of each reference slice."""
    x, truth = map(np.abs, _stacks(image, reference))
    peak = truth.max(axis=(1, 2), keepdims=True)
    if not peak.all():
        raise InputError(f"reference slice {peak.argmin()} is empty, so it has no peak to score against")
    return x / peak, truth / peak


def _fastmri_volumes(image: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both cut to a square of the reference's width, and divided by its peak. Real values keep their sign."""
    stacks = (np.abs(each) if np.iscomplexobj(each) else each for each in _stacks(image, reference))
    x, truth = (central(each, each.shape[-1:] * 2) for each in stacks)
    if (peak := truth.max()) <= 0:
        raise InputError("the reference is empty, so it has no peak to score against")
    return x / peak, truth / peak


def _stacks(image: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
    """Both as (N, H, W), in double precision."""
    shape = np.shape(reference)
    if np.shape(image) != shape or len(shape) not in (2, 3):
        raise InputError(f"scores need two arrays (H, W) or (N, H, W), not {np.shape(image)} and {shape}")
    return [(np.asarray(array) * np.float64(1)).reshape(-1, *shape[-2:]) for array in (image, reference)]
