"""What the solver assumes of every operator. A new operator joins `OPERATORS`, and is tested from there."""

import numpy as np
import pytest

from loa_tf.operators import Coils, Fourier, Linear, NonUniformFourier, Sampling
from loa_tf.physics import operators
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.base import Transform
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.physics.operators.multiband import Multiband
from loa_tf.physics.operators.off_grid import Gridding
from loa_tf.physics.operators.off_resonance import OffResonant
from loa_tf.physics.operators.stack import Stack
from loa_tf.physics.trajectories import draw_trajectory
from tests import reference
from tests.reference import assert_close, classes_with, complex_normal

SHAPE = (9, 10)
POINTS = np.random.default_rng(0).random(SHAPE) < 0.4
ROWS, COLUMNS = np.broadcast_to(POINTS[:, :1], SHAPE), np.broadcast_to(POINTS[:1], SHAPE)
FRAMES = np.stack([POINTS, ROWS, ~POINTS])
SPOKES = draw_trajectory("spokes:5", SHAPE)
GRIDDING = Gridding(Nufft(SPOKES, SHAPE), np.ones((5, 20), bool))
FIELD, TIMES = 20 + 60 * np.sin(np.indices(SHAPE).sum(0) / 3), np.arange(20) / 1000
BANDS = Multiband(cartesian(POINTS, None), np.ones((3, 1, *SHAPE)), 1 / 3)


def random(*shape, seed=1):
    return complex_normal(np.random.default_rng(seed), shape).astype(np.complex64)


ON_THE_GRID = {  # the mask and the maps
    "one coil": (POINTS, None),
    "one coil, whole rows": (ROWS, None),
    "one coil, whole columns": (COLUMNS, None),
    "one coil, every point": (np.ones(SHAPE, bool), None),
    "coils": (POINTS, random(1, 3, *SHAPE)),
    "coils, whole columns": (COLUMNS, random(1, 4, *SHAPE)),
    "two sets of maps": (ROWS, random(2, 3, *SHAPE)),
    "two sets, every point": (np.ones(SHAPE, bool), random(2, 2, *SHAPE)),
}
OPERATORS = {  # the operator, and the shape of its x
    **{
        name: (cartesian(mask, maps), (1 if maps is None else len(maps), *SHAPE))
        for name, (mask, maps) in ON_THE_GRID.items()
    },
    "the transform alone": (Fourier(), SHAPE),
    "a mask alone": (Sampling(POINTS), (2, *SHAPE)),
    "maps alone": (Coils(random(3, *SHAPE)), SHAPE),
    "a plain image": (Sampling(POINTS) @ Fourier() @ Coils(random(3, *SHAPE)), SHAPE),
    "no fast form": (Fourier() @ Sampling(POINTS) @ Coils(random(3, *SHAPE)), SHAPE),
    "a mask for each frame": (Sampling(FRAMES) @ Fourier() @ Coils(random(3, *SHAPE)), (3, *SHAPE)),
    "and maps for each": (Sampling(FRAMES) @ Fourier() @ Coils(random(3, 2, 3, *SHAPE)), (3, 2, *SHAPE)),
    "off the grid": (GRIDDING @ Coils(random(2, 3, *SHAPE)), (2, *SHAPE)),
    "off the grid, one coil": (GRIDDING, (1, *SHAPE)),
    "off the grid, no weights": (NonUniformFourier(SPOKES.reshape(-1, 2), SHAPE), SHAPE),
    "a spiral's off-resonance": (OffResonant(GRIDDING, FIELD, TIMES[:20]) @ Coils(random(3, *SHAPE)), SHAPE),
    "too many segments for blocks": (OffResonant(GRIDDING, 9 * FIELD, TIMES[:20]), (2, *SHAPE)),
    "echo-planar off-resonance": (OffResonant(cartesian(COLUMNS, None), 3 * FIELD, TIMES[:10]), (2, *SHAPE)),
    "bands": (BANDS, (2, 27, 10)),
    "bands off resonance": (OffResonant(BANDS, np.tile(FIELD, (3, 1)), TIMES[:10]), (27, 10)),
    "a stack": (Stack([cartesian(POINTS, random(sets, 3, *SHAPE)) for sets in (2, 1)], (2, 1)), (3, *SHAPE)),
}


@pytest.fixture(params=OPERATORS)
def case(request):
    operator, shape = OPERATORS[request.param]
    return operator, random(*shape, seed=2)


def test_every_operator_is_listed():
    assert {type(a) for a, _ in OPERATORS.values()} | {Linear, Transform} == classes_with(
        operators, "norm_bound"
    )


def test_brackets_do_not_matter_and_the_fast_form_is_kept():
    p, f, s, x = Sampling(FRAMES), Fourier(), Coils(random(4, *SHAPE)), random(3, *SHAPE)
    assert type(p @ (f @ s)) is type(p @ f @ s) is type(OPERATORS["coils"][0])
    assert_close((p @ (f @ s)).forward(x), FRAMES[:, None] * reference.fourier(s.maps * x[:, None]), 1e-6)


def test_the_adjoint_is_the_adjoint(case):
    operator, x = case
    forward = operator.forward(x)
    y = random(*forward.shape, seed=3)  # not masked
    assert np.vdot(y, forward) == pytest.approx(np.vdot(operator.adjoint(y), x), rel=1e-3)


def test_gram_is_the_adjoint_of_forward_and_spares_its_input(case):
    operator, x = case
    before, gram = x.copy(), operator.gram(x)
    assert gram.dtype == x.dtype and np.array_equal(x, before)
    assert_close(gram, operator.adjoint(operator.forward(x)), 1e-3)


def test_the_norm_bound_is_a_bound(case):
    operator, x = case
    columns = [operator.forward(one.reshape(x.shape)).ravel() for one in np.eye(x.size, dtype=x.dtype)]
    assert np.linalg.norm(columns, 2) <= (1 + 1e-5) * operator.norm_bound


def test_the_norm_bound_is_exact_for_one_set_of_maps_and_every_point():
    maps = random(1, 3, *SHAPE)
    assert cartesian(np.ones(SHAPE, bool), maps).norm_bound == pytest.approx(
        np.linalg.norm(maps, axis=1).max()
    )


@pytest.mark.parametrize("name", ON_THE_GRID)
def test_on_the_grid_it_is_the_masked_transform_of_what_the_coils_see(name, monkeypatch):
    (operator, shape), (mask, maps) = OPERATORS[name], ON_THE_GRID[name]
    x, maps = random(*shape, seed=2).astype(complex), np.ones((1, 1, *SHAPE)) if maps is None else maps
    expected = mask * reference.fourier(np.einsum("schw,shw->chw", maps, x))
    assert_close(operator.forward(x), expected, 1e-12)
    monkeypatch.setattr("loa_tf.physics.fourier.SAMPLES_PER_THREAD", 1)
    for threads in "123":
        monkeypatch.setenv("LOA_TF_THREADS", threads)
        assert_close(operator.gram(x), (maps.conj() * reference.inverse_fourier(expected)).sum(1), 1e-12)


@pytest.mark.parametrize("name", [*ON_THE_GRID, "a plain image", "and maps for each"])
def test_on_the_grid_the_spectrum_is_the_diagonal_of_gram_in_kspace(name):
    operator, shape = OPERATORS[name]
    waves = np.fft.ifft2(np.eye(np.prod(shape)).reshape(-1, *shape), norm="ortho")
    diagonal = [np.linalg.norm(operator.forward(wave)) ** 2 for wave in waves]
    assert_close(operator.spectrum(), np.reshape(diagonal, shape), 1e-5)
