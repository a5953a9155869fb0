"""Algorithm 1 on prepared slices of a real scan."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from loa_tf.inference.prepare import Measurement
from loa_tf.inference.solve import solve
from loa_tf.network.model import LOANet
from loa_tf.solver.trace import Trace


def solve_measurements(
    model: LOANet,
    measurements: Sequence[Measurement],
    weights: Sequence[float],
    phases: int | None = None,
    tolerance: float | None = None,
) -> tuple[list[np.ndarray], Trace]:
    """Each slice's x (sets, H, W), and their trace. Neighbours with as many sets are solved together."""
    solutions, traces = [], []
    for _, pairs in groupby(zip(measurements, weights, strict=True), key=lambda pair: pair[0].sets):
        group, group_weights = zip(*pairs, strict=True)
        kspace, mask, maps = zip(*(measurement.as_one_set() for measurement in group), strict=True)
        images, trace = solve(
            model,
            np.stack(kspace),
            np.stack(mask),
            np.array(group_weights),
            maps=None if maps[0] is None else np.stack(maps),
            phases=phases,
            tolerance=tolerance,
        )
        solutions += [measurement.from_one_set(x) for measurement, x in zip(group, images, strict=True)]
        traces.append(trace)
    return solutions, Trace.join(traces)
