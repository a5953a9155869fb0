"""Slices solved together, with the prior in all three orientations. Overlapping slabs keep memory flat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.threads import side_by_side
from loa_tf.inference.measurement import Measurement
from loa_tf.inference.slices import Slices
from loa_tf.inference.solve import check_settings
from loa_tf.models.base import Model
from loa_tf.models.general import NARROWEST_SCALE, GeneralModel
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.operators.stack import Stack
from loa_tf.priors.three_planes import ThreePlanes
from loa_tf.solver.record import finish
from loa_tf.solver.trace import Trace

FEWEST_SLICES = 8
SLAB = 16  # the most slices that one run gives
MARGIN = 3  # slices on each side that are solved with them and dropped, as the prior wraps round there


def solve_volume(
    model: Model,
    slices: Slices,
    weight_for: Callable[[Measurement], float],
    phases: int | None = None,
    tolerance: float | None = None,
) -> Iterator[tuple[Measurement, np.ndarray, Trace]]:
    """Each slice as it was prepared, with its x (sets, H, W) and the trace of its slab."""
    count = len(slices)
    if not isinstance(model, GeneralModel):
        raise InputError("--3d needs the general model, or --method tv; the paper's network takes slices")
    if count < FEWEST_SLICES:
        raise InputError(f"--3d needs at least {FEWEST_SLICES} adjacent slices, and this scan has {count}")
    ready: dict[int, Measurement] = {}
    for first, last in pairwise(np.linspace(0, count, -(-count // SLAB) + 1).round().astype(int).tolist()):
        span = range(max(first - MARGIN, 0), min(last + MARGIN, count))
        ready = {n: m for n, m in ready.items() if n in span}
        new = [n for n in span if n not in ready]
        ready.update(zip(new, side_by_side(lambda n: slices.prepared(n, model), new), strict=True))
        weight = weight_for(ready[(first + last) // 2])
        images, trace = solve_slab(model, list(ready.values()), weight, phases, tolerance)
        for n in range(first, last):
            yield ready[n], images[n - span.start], trace


def solve_slab(
    model: GeneralModel,
    slices: Sequence[Measurement],
    weight: float,
    phases: int | None = None,
    tolerance: float | None = None,
) -> tuple[list[np.ndarray], Trace]:
    """Algorithm 1 on adjacent slices that were `tuned`, as one image.

    Each slice has units and a whitening of its own. The unknown is the coils' root sum of squares in the
    scan's units, which is the same thing in all of them.
    """
    check_settings(weight, phases, tolerance)
    units, gains = zip(*map(_units, slices), strict=True)
    sizes = np.array(units) / (max(units) or 1)
    stack = Stack([m.operator for m in slices], gains)
    y = np.stack([m.kspace for m in slices])
    y *= sizes[:, None, None, None]
    scale = float(sizes**2 @ [m.scale for m in slices] / (sizes.sum() or 1))

    def pilot(n: int) -> np.ndarray:
        start = slices[n].start
        return np.zeros(gains[n].shape, y.dtype) if start is None else start * float(sizes[n]) / gains[n]

    start = stack.joined(pilot) if any(m.start is not None for m in slices) else None
    steps = _in_three_planes(model, len(slices)).descend(
        stack, y, weight, max(scale, NARROWEST_SCALE), phases, tolerance, start
    )
    x, trace = finish(steps, y)
    return [stack.split(x, n) / (float(size) or 1) for n, size in enumerate(sizes)], trace


def _units(m: Measurement) -> tuple[float, np.ndarray]:
    """A factor, and gains near 1, such that the slice's root sum of squares is factor · x / gains."""
    assert m.maps is not None and m.unmix is not None
    unit = float(np.abs(m.unmix).max())  # the scan's units may be beyond float32 when squared
    strength = root_sum_of_squares(np.einsum("dc,schw->sdhw", m.unmix / (unit or 1), m.maps, optimize=True))
    usual = float(np.median(strength[strength > 0])) if strength.any() else 0.0
    return unit * usual, np.divide(usual, strength, out=np.ones_like(strength), where=strength > 0)


def _in_three_planes(model: GeneralModel, depth: int) -> GeneralModel:
    """The model's tolerances are for the pixels of one plane, and a norm grows with their number."""
    prior, c, root = ThreePlanes(model.plain, depth), model.config, depth**0.5
    config = replace(c, sigma=root * c.sigma, tolerance=root * c.tolerance)
    return GeneralModel(prior=prior, plain=prior, config=config, dtype=model.dtype)
