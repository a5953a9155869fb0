"""Slices solved together, with the prior in all three orientations. Overlapping slabs keep memory flat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.threads import side_by_side
from loa_tf.models.base import OWN_STOP, Model
from loa_tf.models.tuning import NARROWEST_SCALE
from loa_tf.physics.coils.mixing import mixed, root_sum_of_squares
from loa_tf.physics.measurement import Measurement
from loa_tf.physics.operators.stack import Stack
from loa_tf.priors.combined import ThreePlanes
from loa_tf.recon.slices import Slices
from loa_tf.recon.uncertainty.posterior import Draws, walk
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.trace import Trace

FEWEST_SLICES = 8
SLAB = 16  # the most slices that one run gives
MARGIN = 3  # slices on each side that are solved with them and dropped, as the prior wraps round there


def solve_volume(
    model: Model,
    slices: Slices,
    weight_for: Callable[[Measurement], float],
    stop: Stop = OWN_STOP,
    draw: bool = False,
) -> Iterator[tuple[Measurement, np.ndarray, Trace, Draws | None]]:
    """Each slice as it was prepared, with its x (sets, H, W), the trace of its slab, and perhaps draws."""
    count = len(slices)
    model.preparation.require(option("three_d", True))
    if count < FEWEST_SLICES:
        raise InputError(
            f"{option('three_d', True)} needs at least {FEWEST_SLICES} adjacent slices, and this scan has "
            f"{count}"
        )
    ready: dict[int, Measurement] = {}
    for first, last in pairwise(np.linspace(0, count, -(-count // SLAB) + 1).round().astype(int).tolist()):
        span = range(max(first - MARGIN, 0), min(last + MARGIN, count))
        ready = {n: m for n, m in ready.items() if n in span}
        new = [n for n in span if n not in ready]
        ready.update(zip(new, side_by_side(lambda n: slices.prepared(n, model), new), strict=True))
        weight = weight_for(ready[(first + last) // 2])
        images, trace, draws = solve_slab(model, list(ready.values()), weight, stop, draw)
        for n in range(first, last):
            yield ready[n], images[n - span.start], trace, draws[n - span.start] if draw else None


def solve_slab(
    model: Model, slices: Sequence[Measurement], weight: float, stop: Stop = OWN_STOP, draw: bool = False
) -> tuple[list[np.ndarray], Trace, list[Draws]]:
    """Algorithm 1 on adjacent slices that were `tuned`, as one image.

    Each was scaled to a peak of 1. Here they get their sizes back, with the largest at 1.
    """
    sizes = np.array([_size(m) for m in slices])
    sizes = (sizes / (sizes.max() or 1)).astype(np.float32)
    stack, y = (
        Stack([m.operator for m in slices], [m.sets for m in slices]),
        np.stack([m.kspace for m in slices]),
    )
    y *= sizes[:, None, None, None]
    scales = sizes * [m.scale for m in slices]
    scale = max(float(sizes @ scales / (sizes.sum() or 1)), NARROWEST_SCALE)  # the bright slices count most

    def pilot(n: int) -> np.ndarray:
        start = slices[n].start
        return slices[n].operator.adjoint(y[n]) if start is None else sizes[n] * start

    start = stack.joined(pilot) if any(m.start is not None for m in slices) else None
    problem = Problem(stack, y, scale, start, ("slices", "coils"))
    model = replace(model, prior=ThreePlanes(model.prior, len(slices)))
    x, trace = model.solve(problem, weight, stop)

    def parts(z: np.ndarray) -> list[np.ndarray]:
        return [z[own] / (float(size) or 1) for own, size in zip(stack.planes, sizes, strict=True)]

    draws = walk(model.energy(problem, weight), scale, x, trace.branch.size).parted(parts) if draw else []
    return parts(x), trace, draws


def _size(m: Measurement) -> float:
    """What a pixel of 1 in the slice's x usually is in the scan's units, as a root sum of squares."""
    assert m.maps is not None and m.unmix is not None
    sample = m.maps[0, :, ::4, ::4].astype(complex)
    strength = root_sum_of_squares(mixed(m.unmix, sample))
    return float(np.median(strength[strength > 0])) if strength.any() else 0.0
