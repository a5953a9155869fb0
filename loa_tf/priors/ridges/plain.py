"""A ridge prior with nothing learned, for pilot runs. It takes a fifth of the time of the shipped one.

Each of its four groups pools the first and second differences along one direction, and a little of the rest.
"""

import numpy as np

from loa_tf.priors.fused import sweep
from loa_tf.priors.ridges.arrays import RidgePrior

LENGTHS = (0.5, 1, 0.5, 1)  # a diagonal's differences count half
FIRST = 0.7  # the size of the first differences beside the second
OWN, OTHERS, STRENGTH = 0.48, 0.03, 0.16


def plain_prior(dtype: np.dtype) -> RidgePrior:
    """For complex images of this type."""
    taps = np.multiply.outer([1, FIRST], np.diag(LENGTHS))
    numbers = taps, np.tile(OWN * np.eye(4) + OTHERS, 4), np.full(4, STRENGTH)
    taps, mixing, strengths = (each.astype(np.finfo(dtype).dtype) for each in numbers)
    return RidgePrior(taps, mixing, strengths, fused=bool(sweep.BUILDS) and dtype == np.complex64)
