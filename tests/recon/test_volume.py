"""Slices solved together: the stacked operator, the prior in three planes, and slabs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loa_tf import InputError, draw_mask, reconstruct
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.operators.cartesian import cartesian
from loa_tf.physics.operators.stack import Stack
from loa_tf.priors.classical import TotalVariation
from loa_tf.priors.combined import ThreePlanes
from loa_tf.recon import blocks
from loa_tf.recon.methods import runnable
from tests.scans import error

SHAPE = (10, 24, 28)
Z, Y, X = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")
TRUTH = (0.6 * (np.hypot(X, Y) < 0.85) + 0.4 * (np.hypot(X - 0.2 * Z, Y) < 0.35)) * (1 + 0.2 * Z)
MASK = draw_mask("poisson:50", SHAPE[1:])


def random(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def scan(coils):
    maps = np.stack([np.exp((1 + 1j) * along) for along in (X, -X, Y)[:coils]], 1)
    images = (TRUTH * np.exp(1j * (X + 4 * Z)))[:, None] * maps / np.linalg.norm(maps, axis=1, keepdims=True)
    return MASK * (fft2c(images) + 0.04 * random(*images.shape))


def test_the_stack_is_its_slices_side_by_side():
    sets = (1, 2, 1, 2)
    slices = [cartesian(MASK, random(count, 3, *MASK.shape, seed=n)) for n, count in enumerate(sets)]
    x = random(6, *MASK.shape, seed=5)
    expected = [a.forward(x[own]) for a, own in zip(slices, ([0], [1, 4], [2], [3, 5]), strict=True)]
    assert_allclose(Stack(slices, sets).forward(x), expected)


def test_the_prior_is_the_mean_over_the_orientations():
    flat, x, step = TotalVariation(), random(4, 5, 7), 1e-6 * random(4, 5, 7, seed=1)
    prior = ThreePlanes(flat, 4)
    value, gradient = prior(x, 0.5)
    planes = [plane for axis in range(3) for plane in np.moveaxis(x, axis, 0)]
    assert value == pytest.approx(sum(flat(plane, 0.5)[0] for plane in planes) / 3)
    change = (prior(x + step, 0.5)[0] - prior(x - step, 0.5)[0]) / 2
    assert change == pytest.approx(np.vdot(gradient, step).real, rel=1e-5)


def test_the_spectrum_bounds_the_curvature():
    prior = ThreePlanes(runnable().prior, 8)
    bound = prior.spectrum((6, 10)).max(0)
    for frequency in np.ndindex(8, 6, 10):
        wave = 1e-4 * np.exp(
            2j * np.pi * np.tensordot(np.divide(frequency, (8, 6, 10)), np.indices((8, 6, 10)), 1)
        )
        curvature = np.vdot(wave, prior(wave.astype(np.complex64), 1.0)[1]).real / np.vdot(wave, wave).real
        assert curvature <= bound[frequency[1:]] * 1.01 + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("coils", "method"), [(1, "learned"), (3, "learned"), (1, "tv")])
def test_the_third_direction_helps_and_the_energy_never_rises(coils, method):
    options = {"method": method, "keep_samples": False}  # their noise would hide the prior's work
    flat, solid = (reconstruct(scan(coils), three_d=choice, **options) for choice in (False, True))
    assert error(np.abs(solid.image), TRUTH) < 0.97 * error(np.abs(flat.image), TRUTH)
    assert len(solid.trace.energy) == len(TRUTH)
    assert (np.diff(solid.trace.energy) <= 1e-6 * solid.trace.energy[:, :1]).all()


@pytest.mark.slow
def test_slabs_units_and_empty_slices_change_little(monkeypatch):
    kspace = scan(1)
    whole = reconstruct(kspace, three_d=True).image
    monkeypatch.setattr(blocks, "SLAB", 4)
    assert error(reconstruct(1e-25 * kspace, three_d=True).image.astype(complex) * 1e25, whole) < 0.02
    image = reconstruct(np.concatenate([kspace, 0 * kspace]), three_d=True).image
    assert error(image[:8], whole[:8]) < 0.02 and not image[10:].any()


@pytest.mark.parametrize(
    ("slices", "options", "cause"),
    [(3, {}, "at least 8"), (10, {"model": "t1"}, "general model"), (10, {"weight": -1}, "above 0")],
)
def test_refusals(slices, options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(scan(1)[:slices], three_d=True, **options)
