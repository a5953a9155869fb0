"""What the solver is asked, and how far it is to go."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from loa_tf.solver.protocols import Operator


@dataclass(frozen=True, eq=False)
class Problem:
    """The measurements y ≈ Ax of an image x (..., H, W). Models expect Aᴴy to have a peak near 1."""

    operator: Operator
    y: np.ndarray
    noise: float = 0.0  # the size of what should be smoothed away, if that is known
    start: np.ndarray | None = None  # a first x, if there is a better one than Aᴴy
    images: int = 1  # how many are solved as one
    unit: float = 1.0  # what a pixel of 1 is in the caller's units

    def normalised(self, dtype: np.dtype) -> "Problem":
        """With y as `dtype`, and divided by the peak of Aᴴy. It has no noise or start yet."""
        unit = 2.0 ** int(np.frexp(np.abs(self.y).max())[1] - 1)  # any units fit float32 then, exactly
        y = (self.y / unit).astype(dtype)
        peak = float(np.abs(self.operator.adjoint(y)).max())
        return replace(self, y=y / (peak or 1), unit=unit * peak)


class Stop(NamedTuple):
    """Given neither, a model stops by its own rule."""

    phases: int | None = None
    tolerance: float | None = None  # of ‖∇φ‖, as a share of its first value
