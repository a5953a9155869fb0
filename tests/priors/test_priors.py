"""What the solver assumes of every prior. A new prior joins `PRIORS`, and is tested from there."""

import numpy as np
import pytest

from loa_tf import priors
from loa_tf.priors.blocks.arrays import Blocks
from loa_tf.priors.classical import Tikhonov, TotalVariation
from loa_tf.priors.combined import Scaled, ThreePlanes
from loa_tf.priors.fused.sweep import BUILDS
from loa_tf.priors.paper import PaperPrior
from loa_tf.priors.ridges import RidgePrior
from loa_tf.priors.ridges.plain import plain_prior
from loa_tf.priors.series import SeriesPrior
from loa_tf.priors.soft_coils import SoftCoils
from loa_tf.settings.config import NetworkConfig, RidgeConfig
from loa_tf.settings.recipe import SeriesConstants
from tests import reference
from tests.reference import (
    assert_close,
    central_difference,
    classes_with,
    complex_normal,
    random_experts,
    random_ridges,
)

SHAPE, EPSILON = (7, 10), 0.3
WEIGHTS = np.random.default_rng(0).random((3, *SHAPE))
NETWORK = NetworkConfig(d=0.3)


def kernels(dtype):
    rng = np.random.default_rng(0)
    return [rng.normal(0, 0.15, (3, 3, inputs, 4, 2)).astype(dtype) for inputs in (1, 4, 4)]


def ridges(dtype, fused):
    return RidgePrior(*random_ridges(np.random.default_rng(0), dtype=dtype), fused)


def experts(dtype, fused):
    rng = np.random.default_rng(0)
    taps, mixing, strengths = random_ridges(rng, groups=24, dtype=dtype)
    return RidgePrior(taps, mixing, strengths[:8], fused, *random_experts(rng, dtype=dtype))


def series(frames):
    phase = np.exp(1j * np.random.default_rng(0).normal(size=(frames, *SHAPE)))
    return SeriesPrior(ridges("float64", False), SeriesConstants(), phase)


def in_keras(kind):
    from loa_tf.priors.layers import OnArrays
    from loa_tf.priors.paper.layers import Regulariser
    from loa_tf.priors.ridges.layers import Ridges

    layer, config = {
        "paper": (Regulariser.of, NETWORK),
        "experts": (Ridges, RidgeConfig(experts=4)),
    }[kind]
    return OnArrays(layer(config, dtype="float64"), "float64")


PRIORS = {  # how to make it, and the planes of its x
    "paper, fused": (lambda: PaperPrior(NETWORK, kernels("float32"), True), 2),
    "paper, NumPy": (lambda: PaperPrior(NETWORK, kernels("float64"), False), 2),
    "paper, Keras": (lambda: in_keras("paper"), 2),
    "ridges, fused": (lambda: ridges("float32", True), 2),
    "ridges, NumPy": (lambda: ridges("float64", False), 2),
    "experts, fused": (lambda: experts("float32", True), 2),
    "experts, NumPy": (lambda: experts("float64", False), 2),
    "experts, Keras": (lambda: in_keras("experts"), 2),
    "the pilots'": (lambda: plain_prior(np.dtype(complex)), 2),
    "total variation": (TotalVariation, 2),
    "Tikhonov": (Tikhonov, 2),
    "three planes": (lambda: ThreePlanes(ridges("float64", False), 4), 4),
    "blocks, fused": (lambda: Blocks(4, 5, shift=2), 5),
    "blocks that slide, fused": (lambda: Blocks(3, 2, circular=True), 5),
    "blocks that slide, NumPy": (lambda: Blocks(2, 3, shift=1, circular=True, fused=False), 5),
    "a series": (lambda: series(23), 23),
    "soft coils": (
        lambda: SoftCoils(
            TotalVariation(), Tikhonov(), WEIGHTS, [WEIGHTS[2], None], np.exp(1j * WEIGHTS[:2])
        ),
        3,
    ),
    "in other units": (lambda: Scaled(TotalVariation(), 2j, 3.0), 2),
}
PLAIN = {name: make() for name, (make, _) in PRIORS.items() if "Keras" not in name}
SPECTRAL = [name for name, prior in PLAIN.items() if hasattr(prior, "spectrum") and "fused" not in name]
# These spectra are only bounds, which test_series_prior.py and tests/recon/test_volume.py check.
SPECTRAL = [name for name in SPECTRAL if not name.startswith(("three planes", "a series", "soft coils"))]


def images(planes, seed=1):
    return complex_normal(np.random.default_rng(seed), (planes, *SHAPE))


def test_every_prior_is_listed():
    assert {type(prior) for prior in PLAIN.values()} == classes_with(priors, "__call__")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in PLAIN else pytest.mark.slow) for name in PRIORS]
)
def test_the_gradient_matches_finite_differences(name):
    make, planes = PRIORS[name]
    dtype, h, tolerance = ("complex64", 1e-2, 1e-3) if "fused" in name else ("complex128", 1e-6, 1e-6)
    if "fused" in name and not BUILDS:
        pytest.skip("the C kernel was not built")
    prior, x = make(), images(planes).astype(dtype)
    value, gradient = prior(x, EPSILON)
    gradient = np.asarray(gradient)
    assert isinstance(value, float) and value > 0 and (gradient.shape, gradient.dtype) == (x.shape, x.dtype)
    assert np.array_equal(x, images(planes).astype(dtype))
    for seed in range(2, 5):
        v = images(planes, seed).astype(dtype)
        slope = central_difference(lambda h, v=v: prior(x + h * v, EPSILON)[0], h)
        assert abs(np.vdot(gradient, v).real - slope) < tolerance * np.linalg.norm(gradient)


def test_the_numpy_priors_match_their_definitions():
    x, ridge, e = images(1), PLAIN["ridges, NumPy"], PLAIN["experts, NumPy"]
    layers = [kernel[..., 0] + 1j * kernel[..., 1] for kernel in kernels("float64")]
    for name, (value, gradient) in {
        "paper, NumPy": reference.regulariser(x[0], layers, EPSILON, NETWORK.d),
        "ridges, NumPy": reference.ridges(x[0], ridge.taps, ridge.mixing, ridge.strengths, EPSILON),
        "experts, NumPy": reference.ridges(
            x[0], e.taps, e.mixing, e.strengths, EPSILON, (e.choices, e.brightness)
        ),
    }.items():
        assert_close(PLAIN[name](x, EPSILON)[0], value, 1e-12)
        assert_close(PLAIN[name](x, EPSILON)[1][0], gradient, 1e-12)


@pytest.mark.parametrize("name", SPECTRAL)
def test_shrinking_the_scale_never_raises_the_value(name):
    values = [PLAIN[name](images(1), epsilon)[0] for epsilon in np.geomspace(30, 1e-4, 20)]
    assert np.all(np.diff(values) < 0)


@pytest.mark.parametrize("name", SPECTRAL)
def test_the_spectrum_is_the_curvature_of_a_flat_image_and_bounds_every_other(name):
    prior, epsilon, v = PLAIN[name], Tikhonov.BRIGHTNESS, images(1, 2)
    spectrum = np.broadcast_to(prior.spectrum(SHAPE), (2, *SHAPE))
    real, imag = np.fft.ifft2(spectrum * np.fft.fft2([v[0].real, v[0].imag])).real
    assert_close(central_difference(lambda h: prior(h * v, epsilon)[1][0], 1e-7), real + 1j * imag, 1e-6)
    bound = prior.bound(SHAPE) if name.startswith("experts") else spectrum.max()
    for size in (0.003, 0.1, 3):
        bend = central_difference(lambda h, size=size: prior(size * images(1) + h * v, epsilon)[1], 1e-7)
        assert np.linalg.norm(bend) <= (1 + 1e-6) * bound * np.linalg.norm(v)


@pytest.mark.parametrize("make", [ridges, experts])
def test_the_bound_holds_every_eigenvalue_of_the_hessian(make):
    prior, shape = make("float64", False), (4, 5)
    steps = np.eye(2 * 20).view(complex).reshape(-1, *shape)
    for seed, size in enumerate((0, 0.1, 1, 10)):
        x = size * complex_normal(np.random.default_rng(seed), shape)
        columns = [central_difference(lambda h, v=v, x=x: prior(x + h * v, EPSILON)[1]) for v in steps]
        values = np.linalg.eigvalsh(np.array(columns).view(float).reshape(40, 40))
        assert np.abs(values).max() <= (1 + 1e-6) * prior.bound(shape)
        if not size:
            assert values.max() == pytest.approx(prior.spectrum(shape).max())


def test_experts_that_each_know_one_group_are_no_experts():
    lone = ridges("float64", False)
    same = RidgePrior(lone.taps, lone.mixing, lone.strengths, False, np.eye(16), np.zeros((16, 2)))
    for ours, theirs in zip(same(images(1), EPSILON), lone(images(1), EPSILON), strict=True):
        assert_close(ours, theirs, 1e-12)
    assert same.bound(SHAPE) == pytest.approx(lone.spectrum(SHAPE).max())
