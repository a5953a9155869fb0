"""The record of a run of Algorithm 1."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Branch(IntEnum):
    """How a phase reached its iterate."""

    START = 0  # the zero-filled image
    LEARNED = 1  # the learned step passed both tests
    SAFEGUARD = 2  # the line search took over
    STOPPED = 3  # the image had stopped before this phase
    STALLED = 4  # the line search found no step that rounding does not hide, so the image stood still


class Trace(NamedTuple):
    """Arrays (images, phases + 1). Column 0 is the start; energies are of images scaled to a peak of 1."""

    energy: np.ndarray  # φ_ε(x), under the ε beside it
    gradient_norm: np.ndarray
    epsilon: np.ndarray
    residual: np.ndarray  # ‖Ax − y‖ / ‖y‖
    branch: np.ndarray

    @property
    def safeguard_rate(self) -> float:
        """The share of the phases whose learned step was rejected. It counts the stalled ones."""
        guarded = int(np.isin(self.branch, (Branch.SAFEGUARD, Branch.STALLED)).sum())
        learned = int(np.sum(self.branch == Branch.LEARNED))
        return guarded / max(guarded + learned, 1)

    @classmethod
    def join(cls, traces: Sequence["Trace"]) -> "Trace":
        """One trace for all the images. Those that ended early keep their last values, marked as stopped."""
        length = max(trace.branch.shape[1] for trace in traces)

        def padded(trace: "Trace") -> list[np.ndarray]:
            width = ((0, 0), (0, length - trace.branch.shape[1]))
            values = [np.pad(field, width, "edge") for field in trace[:-1]]
            return [*values, np.pad(trace.branch, width, constant_values=Branch.STOPPED)]

        return cls(*(np.concatenate(fields) for fields in zip(*map(padded, traces), strict=True)))
