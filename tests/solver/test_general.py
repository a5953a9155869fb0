"""The `general` model's descent, with random weights: the guarantee, the stop, and the limit."""

from dataclasses import replace

import numpy as np
import pytest

from loa_tf.models.general import general_model
from loa_tf.models.tasks import USUAL_WEIGHT
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.priors.fused.sweep import BUILDS
from loa_tf.priors.ridges.arrays import RidgePrior, bounded, shapes
from loa_tf.recon.simulated import solve
from loa_tf.settings.config import RidgeConfig
from loa_tf.solver.problem import Problem, Stop
from loa_tf.solver.trace import Branch
from tests import reference
from tests.reference import assert_close, make_batch, random_experts, random_ridges


def make_model(rng, dtype="float32", curvature=5.0, **changes):
    fused = bool(BUILDS) and dtype == "float32"
    config = RidgeConfig(radius=2, filters=4, groups=4, experts=4, curvature=curvature, **changes)
    taps, mixing, strengths = random_ridges(rng, 2, 4, 4, dtype)
    values = [*taps.swapaxes(1, 2)[:, None, None], np.log(mixing), np.log(strengths)]
    values += map(np.log, random_experts(rng, 4, 4, dtype))
    numbers = bounded(config, dict(zip(shapes(config), values, strict=True)))
    model = general_model(config, RidgePrior(**numbers, fused=fused))
    return replace(model, dtype=np.result_type(dtype, np.complex64))


def make_problem(model, noise, **data):
    """The problem, and its mask and maps."""
    batch = make_batch(images=1, dtype=model.dtype, **data)
    problem = Problem(cartesian(batch["mask"][0], batch.get("maps")), batch["kspace"][0]).normalised(
        model.dtype
    )
    return replace(problem, noise=noise, unit=1.0), (batch["mask"][0], batch.get("maps", [1])[0], problem.y)


def energy(model, scan, weight, x, scale):
    """φ and ∇φ in float64."""
    (mask, maps, y), prior = scan, model.prior
    residual = mask * reference.fourier(maps * x.astype(complex)) - y
    experts = None if prior.choices is None else (prior.choices, prior.brightness)
    r, grad_r = reference.ridges(x[0], prior.taps, prior.mixing, prior.strengths, scale, experts)
    grad_f = (np.conj(maps) * reference.inverse_fourier(residual)).sum(0)
    return np.linalg.norm(
        residual
    ) ** 2 / 2 + weight / USUAL_WEIGHT * r, grad_f + weight / USUAL_WEIGHT * grad_r


def test_the_energy_never_rises_while_the_scale_shrinks_for_random_weights_masks_and_units():
    seen = set()
    for seed in range(24):
        rng = np.random.default_rng(seed)
        model = make_model(
            rng,
            curvature=10 ** rng.uniform(-1, 3),
            a=10 ** rng.uniform(0, 4),
            sigma=2.0,
            widest_scale=3.0,
        )
        batch = make_batch(tuple(rng.integers(2, 24, 2)), rng.integers(1, 4), 1, seed, "complex64")
        kspace, weight = batch["kspace"] * 10 ** rng.uniform(-8, 8), 10 ** rng.uniform(-2, 0)
        piloted = solve(model, kspace, batch["mask"], weight, maps=batch.get("maps"), phases=40)
        problem = Problem(cartesian(batch["mask"][0], batch.get("maps")), kspace[0]).normalised(model.dtype)
        for images, trace in (piloted, model.solve(replace(problem, noise=0.02), weight, Stop(40))):
            assert np.isfinite(images).all() and np.all(np.diff(trace.epsilon) <= 0), seed
            assert np.all(np.diff(trace.energy) <= 0), seed
            seen |= set(zip(np.diff(trace.epsilon[0]) < 0, trace.branch[0, 1:], strict=True))
    assert {(shrunk, b) for shrunk in (True, False) for b in (Branch.LEARNED, Branch.SAFEGUARD)} <= seen


@pytest.mark.parametrize("coils", [1, 3])
def test_the_energy_in_the_trace_is_the_true_one_at_every_phase(coils):
    model = make_model(np.random.default_rng(0))
    problem, scan = make_problem(model, 0.004, coils=coils)
    points = [step.point for step in model.descend(problem, 0.4)]
    assert points[0].epsilon > 8 * points[-1].epsilon
    for p in points:
        assert p.phi == pytest.approx(energy(model, scan, 0.4, p.x, p.epsilon)[0], rel=1e-4)


def test_it_stops_when_the_gradient_at_a_pixel_is_a_share_of_the_final_scale():
    lengths = []
    for tolerance in (1e-2, 1e-5):
        model = make_model(np.random.default_rng(0), "float64", tolerance=tolerance, phases=2000)
        problem, scan = make_problem(model, 0.01)
        x, trace = model.solve(problem, 0.25)
        size = np.sqrt(np.mean(abs(energy(model, scan, 0.25, x, 0.01)[1]) ** 2))
        assert trace.epsilon[0, -1] == 0.01 and 0.1 * tolerance < size / 0.01 < tolerance
        lengths.append(trace.branch.size)
    assert lengths[0] < lengths[1] < 2000


def test_the_response_solves_the_hessians_system():
    model = make_model(np.random.default_rng(0), "float64", tolerance=1e-6, phases=2000)
    model = replace(model, steps=replace(model.steps, adjoint_steps=500, adjoint_damping=0.0))
    problem, scan = make_problem(model, 0.05, coils=2)
    x = model.solve(problem, 0.4).image
    b = reference.complex_normal(np.random.default_rng(1), x.shape)
    v = model.steps.response(model.energy(problem, 0.4), 0.05, x, b)
    bend = reference.central_difference(lambda h: energy(model, scan, 0.4, x + h * v, 0.05)[1], 1e-8)
    assert_close(bend, b[0], 1e-2)
