"""Signs that an image which fits its measurements is wrong between them, perhaps more so than zeros are."""

import numpy as np

from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.fourier import blur_response, filtered

WIDTH = 1.2  # in samples, of the Gaussian over which the size of k-space is averaged
COVERED = 0.02  # the least share of it that must fall on measured samples
OVERFILL, NARROW_OVERFILL = 1.4, 1.15  # true k-space reached 1.34; maps from a narrow centre are trusted less
CENTRE = 3  # a centre of this many spacings tells the copies apart


def is_aliased(kspace: np.ndarray, mask: np.ndarray, is_narrow: bool) -> bool:
    """For the k-space (C, H, W) of a slice's image, of which `mask` was measured."""
    limit = NARROW_OVERFILL if is_narrow else OVERFILL
    return not mask.all() and (overfill(kspace, mask) > limit or is_too_sparse(mask, len(kspace)))


def overfill(kspace: np.ndarray, measured: np.ndarray) -> float:
    """The energy of what was filled into `kspace` (C, H, W), over that of the measured samples beside it.

    An estimate that is right, or that is unsure and so small, gives about 1 or less. Errors add to it.
    """
    power = np.square(np.abs(kspace * (1 / (float(np.abs(kspace).max()) or 1)))).sum(0)
    logs = np.log(power + 1e-12) + 1j  # the imaginary part sums the window's weights
    sums = filtered(np.stack([~measured * logs, measured * logs]), blur_response(measured.shape, WIDTH))
    sums = sums[:, ~measured & (sums[1].imag > COVERED)]
    filled, expected = np.exp(sums.real / sums.imag).sum(1)
    return float(filled / (expected or 1))


def is_too_sparse(mask: np.ndarray, coils: int) -> bool:
    """The coils part as many copies as there are coils, and a wide centre more."""
    return (count := copies(mask)) > coils and Centre.width_of(mask) < CENTRE * count


def copies(mask: np.ndarray) -> int:
    """Those of the object that evenly spaced lines make; 1 for any other mask."""
    for lines in (mask.any(axis=0), mask.any(axis=1)):
        gaps = np.diff(np.flatnonzero(lines))
        if len(gaps := gaps[gaps > 1]) > 2 and np.mean(gaps == gaps.max()) > 0.6:
            return int(gaps.max())
    return 1
