"""Running the solver to its end."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from loa_tf.solver.algorithm import Step
from loa_tf.solver.problem import Problem
from loa_tf.solver.trace import Trace


class Solution(NamedTuple):
    image: np.ndarray  # complex, in the units of the measurements
    trace: Trace


def finish(steps: Iterable[Step], problem: Problem) -> Solution:
    """The last iterate of a run, and the run's trace."""
    rows = []
    for p, branch, *_ in steps:
        rows.append((p.phi, p.grad_norm, p.epsilon, p.f, branch))
    phi, grad_norm, epsilon, f, branches = (np.array([column]) for column in zip(*rows, strict=True))
    residual = np.sqrt(2 * np.maximum(f, 0)) / (np.linalg.norm(problem.y) or 1)
    return Solution(p.x * problem.unit, Trace(phi, grad_norm, epsilon, residual, branches))
