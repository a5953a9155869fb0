"""The quasi-Newton rule and conjugate gradients, on problems that NumPy can solve outright."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from loa_tf.solver.algorithm import Constants, run
from loa_tf.solver.energy import Energy
from loa_tf.solver.linear import conjugate_gradients
from loa_tf.solver.quasi_newton import QuasiNewton
from loa_tf.solver.trace import Branch
from tests.reference import assert_close, complex_normal

CONSTANTS = Constants(a=1e8, rho=0.5, gamma=0.5, sigma=0.0, epsilon_tol=0.0, gradient_tol=1e-6)
RNG = np.random.default_rng(0)
MATRIX, Y = complex_normal(RNG, (30, 12)) * np.geomspace(0.03, 1, 12) / 8, complex_normal(RNG, 30)
GRAM, B = MATRIX.conj().T @ MATRIX, MATRIX.conj().T @ Y


class Matrix:
    def __init__(self, matrix):
        self.forward, self.adjoint = matrix.__matmul__, matrix.conj().T.__matmul__
        self.gram = (matrix.conj().T @ matrix).__matmul__


def descend(matrix, y, prior, precondition=lambda gradient: gradient, start=None):
    energy = Energy(Matrix(matrix), y, prior, 1.0)
    return list(run(energy, energy.start(1.0, start), QuasiNewton(precondition, 1e-3), CONSTANTS, 500))


def no_prior(x, epsilon):
    return 0.0, 0 * x


def test_least_squares_is_solved_and_a_preconditioner_cuts_the_phases():
    plain, scaled, exact = (
        descend(MATRIX, Y, no_prior, inverse.__matmul__)
        for inverse in (np.eye(12), np.diag(1 / np.diag(GRAM)), np.linalg.inv(GRAM))
    )
    for steps in (plain, scaled, exact):
        assert_close(steps[-1].point.x, np.linalg.lstsq(MATRIX, Y)[0], 1e-4)
        assert {step.branch for step in steps[1:]} == {Branch.LEARNED}
    assert len(exact) == 2 and 3 * len(scaled) < len(plain) < 500


def test_each_step_is_that_of_bfgs_written_with_matrices():
    """Until the memory is full, the two are the same. The first guess is scaled by the newest pair."""
    real, first = MATRIX.real, np.diag(1 / np.diag(GRAM).real)
    points = [step.point for step in descend(real, Y.real, no_prior, first.__matmul__)]
    for n in range(1, 6):
        pairs = [(b.x - a.x, b.grad_phi - a.grad_phi) for a, b in zip(points[:n], points[1:], strict=False)]
        s, y = pairs[-1]
        inverse = first * (s @ y) / (y @ first @ y)
        for s, y in pairs:
            turn = np.eye(12) - np.outer(s, y) / (s @ y)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        assert_close(points[n + 1].x, points[n].x - inverse @ points[n].grad_phi, 1e-10)


def test_a_curved_valley_is_followed_to_its_floor_without_a_rise():
    start = np.array([-1.2, 1.0])
    steps = descend(np.zeros((1, 2)), np.zeros(1), lambda x, _: (rosen(x), rosen_der(x)), start=start)
    assert_close(steps[-1].point.x, [1, 1], 1e-5)
    assert np.all(np.diff([step.point.phi for step in steps]) < 0)


def test_conjugate_gradients_solve_a_map_that_is_linear_only_over_the_reals():
    def apply(x):
        return GRAM @ x + 0.1 * x.real

    assert_close(apply(conjugate_gradients(apply, B, 200, 1e-12)), B, 1e-10)


def test_conjugate_gradients_stop_at_the_tolerance_and_take_a_preconditioner():
    residual = B - GRAM @ conjugate_gradients(GRAM.__matmul__, B, 200, 0.1)
    assert 0.01 < np.linalg.norm(residual) / np.linalg.norm(B) <= 0.1
    at_once = conjugate_gradients(GRAM.__matmul__, B, 1, precondition=np.linalg.inv(GRAM).__matmul__)
    assert_close(at_once, np.linalg.solve(GRAM, B), 1e-10)


@pytest.mark.parametrize(("matrix", "b"), [(-GRAM, B), (0 * GRAM, B), (GRAM, 0 * B)])
def test_conjugate_gradients_stay_at_zero_without_curvature_or_a_right_side(matrix, b):
    assert not conjugate_gradients(matrix.__matmul__, b, 10).any()
