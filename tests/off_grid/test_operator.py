"""The transform, its Toeplitz form and the operator, against dense matrices in float64."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loa_tf import InputError, draw_trajectory
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.coils import Coils
from loa_tf.physics.operators.off_grid import Gridding
from tests.off_grid.signals import waves
from tests.scans import error, full_scan


def noise(*shape):
    return (
        np.random.default_rng(len(shape)).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    )


def sampling_of(points, shape):
    return Gridding(Nufft(points, shape), np.ones(points.shape[:2], bool))


def grid(shape):
    return np.stack(np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij"), -1).astype(
        np.float32
    )


@pytest.mark.parametrize("shape", [(12, 16), (13, 17)])
@pytest.mark.parametrize(("spec", "sets"), [("spokes:5", 1), ("spiral:9", 2)])
def test_the_operator_is_the_exact_sum(shape, spec, sets):
    points = draw_trajectory(spec, shape)
    sampling, maps = sampling_of(points, shape), noise(sets, 3, *shape)
    operator, sampled = sampling @ Coils(maps), sampling.roots.reshape(-1, 1) * waves(points, shape)
    dense = np.block([[sampled * maps[s, c].ravel() for s in range(sets)] for c in range(3)])
    x, y = noise(sets, *shape), noise(3, *points.shape[:2])
    assert error(operator.forward(x).ravel(), dense @ x.ravel()) < 1e-4
    assert error(operator.adjoint(y).ravel(), dense.conj().T @ y.ravel()) < 1e-4
    assert error(operator.gram(x).ravel(), dense.conj().T @ dense @ x.ravel()) < 1e-4
    assert operator.norm_bound >= np.linalg.norm(dense, 2)
    diagonal = (np.abs(sampled @ waves(grid(shape), shape).conj().T) ** 2).sum(0)
    assert_allclose(sampling.coverage.ravel(), diagonal, atol=1e-3)


def test_on_the_grid_it_is_the_fft_with_weights_of_one():
    x, sampling = noise(2, 15, 12), sampling_of(grid((15, 12))[::2], (15, 12))
    assert error(sampling.forward(x), fft2c(x)[:, ::2]) < 1e-3


@pytest.mark.parametrize("spec", ["spokes:150", "spiral:100"])
def test_gridding_a_full_scan_gives_the_image_in_its_units(spec):
    shape = (48, 48)
    x = full_scan(shape, 1).truth
    sampling = sampling_of(draw_trajectory(spec, shape), shape)
    image = sampling.gridded(sampling.transform.forward(x))
    assert error(image, x) < 0.12 and abs(np.vdot(x, image) / np.vdot(x, x) - 1) < 0.04


def test_samples_that_were_not_measured_weigh_nothing():
    points = draw_trajectory("spokes:12", (24, 24))
    measured = np.broadcast_to(np.arange(12)[:, None] < 7, points.shape[:2])
    some, alone = Gridding(Nufft(points, (24, 24)), measured), sampling_of(points[:7], (24, 24))
    assert_allclose(some.roots, np.pad(alone.roots, [(0, 5), (0, 0)]), atol=1e-3)


def test_spokes_turn_by_the_golden_angle():
    ends = draw_trajectory("spokes:3", (64, 64))[:, 0] @ [1, 1j]
    assert_allclose(np.degrees(np.angle(ends[1:] / ends[:-1])), 111.246, atol=1e-3)


@pytest.mark.parametrize("spec", ["radial:20", "spokes:0", "spiral", "spokes:1.5", "spokes:5000"])
def test_a_bad_spec_is_refused(spec):
    with pytest.raises(InputError, match="spokes:N or spiral:N"):
        draw_trajectory(spec, (32, 32))
