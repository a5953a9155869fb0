"""Running the solver to its end, on data of any units."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from loa_tf.solver.algorithm import Step
from loa_tf.solver.protocols import Operator
from loa_tf.solver.trace import Trace


class Solution(NamedTuple):
    image: np.ndarray  # complex, in the units of the measurements
    trace: Trace


def normalised(operator: Operator, y: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, float]:
    """y as `dtype`, divided by the peak of its zero-filled image, and that peak. Models expect such data."""
    unit = 2.0 ** int(np.frexp(np.abs(y).max())[1] - 1)  # brings any units into float32's range, exactly
    y = (y / unit).astype(dtype)
    peak = float(np.abs(operator.adjoint(y)).max())
    return y / (peak or 1), unit * peak


def finish(steps: Iterable[Step], y: np.ndarray, peak: float = 1.0) -> Solution:
    """The last iterate of a run on the measurements `y`, times `peak`, and the run's trace."""
    rows = []
    for p, branch, *_ in steps:
        rows.append((p.phi, p.grad_norm, p.epsilon, p.f, branch))
    phi, grad_norm, epsilon, f, branches = (np.array([column]) for column in zip(*rows, strict=True))
    residual = np.sqrt(2 * np.maximum(f, 0)) / (np.linalg.norm(y) or 1)
    return Solution(np.asarray(p.x) * peak, Trace(phi, grad_norm, epsilon, residual, branches))
