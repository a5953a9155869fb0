"""The blocks against their definition, and what Algorithm 1 needs of the prior for series."""

import numpy as np
import pytest

from loa_tf.priors.blocks.arrays import Blocks
from loa_tf.priors.fused import sweep
from loa_tf.priors.series import RUN, runs
from tests.priors.test_priors import images, series
from tests.reference import assert_close, central_difference


def test_a_block_is_the_logarithm_of_its_singular_values():
    x, epsilon = images(3)[:, :4, :8], 0.4
    real = complex_ = 0.0
    for block in np.split(x, 2, axis=2):
        rows = block.reshape(3, 16)
        squares = np.linalg.svd(np.vstack([rows.real, rows.imag]), compute_uv=False) ** 2
        real += 8 * epsilon**2 * np.log1p(squares / (16 * epsilon**2)).sum()
        pairs = np.linalg.svd(np.hstack([rows[:2], rows[1:]]), compute_uv=False) ** 2
        complex_ += 32 * epsilon**2 * np.log1p(pairs / (64 * epsilon**2)).sum()
    assert Blocks(4, 3)(x, epsilon)[0] == pytest.approx(real)
    assert Blocks(4, 2, circular=True)(x, epsilon)[0] == pytest.approx(complex_)


@pytest.mark.parametrize("build", sweep.BUILDS)
@pytest.mark.parametrize("layout", [(6, 20, 3, False), (2, 3, 0, True), (3, 1, 11, False), (16, 2, 1, True)])
def test_every_build_of_the_kernel_agrees_with_numpy(build, layout, monkeypatch):
    """Also where the frames are nearly the same, and ε is a thousandth of them."""
    monkeypatch.setattr(sweep, "BUILDS", (build,))
    x = (images(1) + 1e-3 * images(20, 2)).astype(np.complex64)
    value, gradient = Blocks(*layout, fused=False)(x, 1e-3)
    for threads in "13":
        monkeypatch.setenv("LOA_TF_THREADS", threads)
        assert Blocks(*layout)(x, 1e-3)[0] == pytest.approx(value, rel=1e-6)
        assert_close(Blocks(*layout)(x, 1e-3)[1], gradient, 1e-4)


def test_the_value_falls_with_the_scale_and_the_spectrum_bounds_the_curvature():
    prior, x, v = series(5), images(5), images(5, 2)
    assert np.all(np.diff([prior(x, epsilon)[0] for epsilon in np.geomspace(30, 1e-4, 12)]) < 0)
    for size in (0, 0.1, 3):
        bend = central_difference(lambda h, size=size: prior(size * x + h * v, 0.3)[1], 1e-7)
        assert np.linalg.norm(bend) <= prior.spectrum(x.shape[1:]).max() * np.linalg.norm(v)


@pytest.mark.parametrize("frames", [2, RUN, RUN + 1, 59])
def test_each_grid_has_every_frame_once_and_no_two_neighbours_stay_apart(frames):
    grids = [[range(frames)[run] for run in runs(frames, grid)] for grid in (0, 1)]
    for grid in grids:
        assert [n for run in grid for n in run] == list(range(frames)) and max(map(len, grid)) <= RUN
    assert {run.start for run in grids[0]} & {run.start for run in grids[1]} == {0}
