"""The noise of a finished image: how strong it is, and on which grid it was measured.

A scanner interpolates its images, so that their noise is white only on a coarser grid than the file's.
"""

import numpy as np
from scipy.fft import dct, dctn, idctn

RUN = 16  # pixels in a row whose spectrum is taken together
WIDEST_BAND = 0.8  # of the frequencies; white noise in a small image may seem to end anywhere above it
FLAT_BAND = 0.7  # of the measured ones; the scanner's filter or its interpolation weakens the others


def measured_shape(image: np.ndarray) -> tuple[int, int]:
    """The grid that holds the frequencies of the image's noise. It is the image's own if that is white."""
    rows, columns = (round(len(x) * _band(x.T)) for x in (image, image.T))
    return rows, columns


def resampled(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With its cosine series cut short or padded. It is orthonormal, so white noise keeps its deviation."""
    return image if image.shape == shape else idctn(dctn(image, norm="ortho"), s=shape, norm="ortho")


def white_deviation(image: np.ndarray, shape: tuple[int, ...]) -> float:
    """That of the noise in `resampled(image, shape)`, from second differences. Blank parts do not count."""
    rough = _roughness(image)
    if np.count_nonzero(rough) <= rough.size / 8:
        return 0.0
    blank = np.mean(rough == 0)
    if image.shape != shape:
        flat = tuple(
            n if n == side else round(FLAT_BAND * n) for n, side in zip(shape, image.shape, strict=True)
        )
        rough = _roughness(resampled(image, flat))
    median = 0.8326 if np.iscomplexobj(image) else 0.6745  # of the size of noise whose deviation is 1
    return float(np.quantile(rough, (1 + blank) / 2) / median)


def _roughness(image: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(np.diff(image, 2, 0), 2, 1)) / 6


def _band(image: np.ndarray) -> float:
    """The share of the frequencies along the rows that noise fills.

    Anatomy falls more slowly than 1/k², and noise not at all, so k² times the spectrum rises until they end.
    """
    runs = np.diff(image[:, : image.shape[1] // RUN * RUN], axis=0).reshape(-1, RUN)
    runs = runs[np.count_nonzero(runs, axis=1) > RUN / 2]
    if len(runs) < 4 * RUN or image.shape[1] < 2 * RUN:
        return 1.0
    spectrum = np.median(np.abs(dct(runs)), axis=0)
    band = max(int(np.argmax(spectrum * np.arange(RUN) ** 2)) + 1, RUN // 4) / RUN
    return band if band < WIDEST_BAND else 1.0
