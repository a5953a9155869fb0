"""What the solver assumes of every operator. A new operator joins `OPERATORS`, and is tested from there."""

import numpy as np
import pytest

from loa_tf.physics import operators
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.cartesian import Fourier, Sense
from loa_tf.physics.operators.off_grid import OffGridSense, Sampling
from loa_tf.physics.operators.stack import Stack
from loa_tf.physics.trajectories import draw_trajectory
from tests import reference
from tests.reference import assert_close, classes_with, complex_normal

SHAPE = (9, 10)
POINTS = np.random.default_rng(0).random(SHAPE) < 0.4
ROWS, COLUMNS = np.broadcast_to(POINTS[:, :1], SHAPE), np.broadcast_to(POINTS[:1], SHAPE)
SPOKES = Sampling(Nufft(draw_trajectory("spokes:5", SHAPE), SHAPE), np.ones((5, 20), bool))


def random(*shape, seed=1):
    return complex_normal(np.random.default_rng(seed), shape).astype(np.complex64)


OPERATORS = {  # how to make it, and the shape of its x
    "one coil": (lambda: Fourier(POINTS), (1, *SHAPE)),
    "one coil, whole rows": (lambda: Fourier(ROWS), (1, *SHAPE)),
    "one coil, whole columns": (lambda: Fourier(COLUMNS), (1, *SHAPE)),
    "one coil, every point": (lambda: Fourier(np.ones(SHAPE, bool)), (1, *SHAPE)),
    "coils": (lambda: Sense(POINTS, random(1, 3, *SHAPE)), (1, *SHAPE)),
    "coils, whole columns": (lambda: Sense(COLUMNS, random(1, 4, *SHAPE)), (1, *SHAPE)),
    "two sets of maps": (lambda: Sense(ROWS, random(2, 3, *SHAPE)), (2, *SHAPE)),
    "two sets, every point": (lambda: Sense(np.ones(SHAPE, bool), random(2, 2, *SHAPE)), (2, *SHAPE)),
    "off the grid": (lambda: OffGridSense(SPOKES, random(2, 3, *SHAPE)), (2, *SHAPE)),
    "a stack": (lambda: Stack([Sense(POINTS, random(sets, 3, *SHAPE)) for sets in (2, 1)]), (3, *SHAPE)),
}
ON_THE_GRID = [name for name, (make, _) in OPERATORS.items() if type(make()) in (Fourier, Sense)]


@pytest.fixture(params=OPERATORS)
def case(request):
    make, shape = OPERATORS[request.param]
    return make(), random(*shape, seed=2)


def test_every_operator_is_listed():
    assert {type(make()) for make, _ in OPERATORS.values()} == classes_with(operators, "norm_bound", "gram")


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


@pytest.mark.slow
def test_on_tensors_it_is_the_same_operator(case):
    from loa_tf._support.runtime import tf
    from loa_tf.network.tensors import TensorOperator

    operator, x = case
    on_tensors, y = TensorOperator(operator), operator.forward(x)
    for name, argument in (("forward", x), ("adjoint", y), ("gram", x)):
        assert_close(
            getattr(on_tensors, name)(tf.constant(argument)), getattr(operator, name)(argument), 1e-5
        )


def test_the_norm_bound_is_a_bound(case):
    operator, x = case
    columns = [operator.forward(unit.reshape(x.shape)).ravel() for unit in np.eye(x.size, dtype=x.dtype)]
    assert np.linalg.norm(columns, 2) <= (1 + 1e-5) * operator.norm_bound


def test_the_norm_bound_is_exact_for_one_set_of_maps_and_every_point():
    maps = random(1, 3, *SHAPE)
    assert Sense(np.ones(SHAPE, bool), maps).norm_bound == pytest.approx(np.linalg.norm(maps, axis=1).max())


@pytest.mark.parametrize("name", ON_THE_GRID)
def test_on_the_grid_it_is_the_masked_transform_of_what_the_coils_see(name, monkeypatch):
    make, shape = OPERATORS[name]
    operator, x = make(), random(*shape, seed=2).astype(complex)
    maps = np.ones((1, 1, *SHAPE)) if operator.maps is None else operator.maps
    expected = operator.mask * reference.fourier(np.einsum("schw,shw->chw", maps, x))
    assert_close(operator.forward(x), expected, 1e-12)
    monkeypatch.setattr("loa_tf.physics.fourier.SAMPLES_PER_THREAD", 1)
    for threads in "123":
        monkeypatch.setenv("LOA_TF_THREADS", threads)
        assert_close(operator.gram(x), (maps.conj() * reference.inverse_fourier(expected)).sum(1), 1e-12)


@pytest.mark.parametrize("name", ON_THE_GRID)
def test_on_the_grid_the_spectrum_is_the_diagonal_of_gram_in_kspace(name):
    make, shape = OPERATORS[name]
    operator, waves = make(), np.fft.ifft2(np.eye(np.prod(shape)).reshape(-1, *shape), norm="ortho")
    diagonal = [np.linalg.norm(operator.forward(wave)) ** 2 for wave in waves]
    assert_close(operator.spectrum(), np.reshape(diagonal, shape), 1e-5)
