"""The complex layers, the data term and the regulariser on the Keras path."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import correlate2d

from loa_tf._support.runtime import keras, tf
from loa_tf.network.data_term import DataTerm
from loa_tf.priors.paper.layers import ComplexConv2D, Regulariser, SmoothedReLU
from tests import reference
from tests.problems import CONFIG, complex_kernels, make_model, randomise
from tests.reference import assert_close, central_difference, complex_normal, make_batch


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def through_a_file(model, folder):
    model.save(folder / "layers.keras")
    return keras.saving.load_model(folder / "layers.keras", safe_mode=True)


@pytest.mark.parametrize(
    "prepare",
    [lambda model, _: model, lambda model, _: tf.function(model, autograph=False), through_a_file],
    ids=["eagerly", "in a graph", "through a file"],
)
def test_complex_layers_match_scipy(prepare, rng, tmp_path):
    conv = ComplexConv2D(3, 5, 1, "same", gain=0.5, mean_gain=0.25, seed=1)
    model = keras.Sequential([keras.Input((None, None, 2), dtype="complex64"), conv, SmoothedReLU(0.3)])
    z = complex_normal(rng, (1, 7, 6, 2)).astype(np.complex64)
    w = 0.5 * (conv.real.numpy() + 1j * conv.imag.numpy())
    w -= 0.75 * w.mean((0, 1))
    # SciPy's correlation conjugates its second argument.
    planes = [[correlate2d(z[0, ..., i], w[..., i, o].conj(), "same") for o in range(3)] for i in range(2)]
    s = np.sum(planes, 0).transpose(1, 2, 0)[None]
    result = prepare(model, tmp_path)(z)
    assert result.dtype == tf.complex64
    assert_close(result, reference.activation(s.real, 0.3) + 1j * reference.activation(s.imag, 0.3), 1e-5)


def test_smoothed_relu_at_its_joints():
    s = np.array([-3, -1, -0.5, 0, 0.5, 1, 3]) * 1e-3
    expected = np.array([0, 0, 1 / 16, 1 / 4, 9 / 16, 1, 3]) * 1e-3
    result = SmoothedReLU(1e-3, dtype="float64")(tf.constant(s - 1j * s)[None])
    assert_close(result[0], expected + 1j * expected[::-1], 1e-12)


def test_the_papers_regulariser_has_648_weights_fixed_by_the_seed():
    first, again, other = (Regulariser.of(CONFIG, seed).get_weights() for seed in (1, 1, 2))
    assert sum(w.size for w in first) == 648
    assert all(np.array_equal(a, b) for a, b in zip(first, again, strict=True))
    assert len({w.tobytes() for w in first + other}) == 12


@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize("shape", [(8, 6), (7, 9), (6, 5)])
def test_data_term_and_its_adjoint(shape, coils, rng):
    batch = make_batch(shape, coils, images=1)
    mask, maps = batch["mask"], batch.get("maps", 1)
    y, x = complex_normal(rng, batch["kspace"].shape), complex_normal(rng, mask.shape)  # y is not masked
    data = DataTerm.measure(y, mask, batch.get("maps"))
    measured = mask * reference.fourier(maps * x[:, None])
    assert np.vdot(y, measured) == pytest.approx(np.vdot(data.zero_filled(), x), rel=1e-12)

    def f(x):
        return np.linalg.norm(mask * (reference.fourier(maps * x[:, None]) - y)) ** 2 / 2

    value, gradient = data.value_and_gradient(tf.constant(x))
    v = complex_normal(rng, x.shape)
    assert_close(value, [f(x)], 1e-12)
    assert np.vdot(gradient, v).real == pytest.approx(central_difference(lambda h: f(x + h * v)), rel=1e-6)


@pytest.mark.parametrize(
    "changes", [{}, {"depth": 1, "mean_gain": 0.1}, {"depth": 4, "filters": 2, "kernel_size": 5, "d": 0.02}]
)
def test_regulariser_matches_its_definition_and_finite_differences(changes, rng):
    config = replace(CONFIG, **changes)
    layer = Regulariser.of(config, dtype="float64")
    randomise(layer, rng)
    x, epsilon = complex_normal(rng, (2, 7, 8)), np.array([1e-3, 0.05])
    value, gradient = layer(x, epsilon)
    norms = np.sqrt(np.sum(abs(layer.features(tf.constant(x))) ** 2, -1) + epsilon[:, None, None] ** 2)
    assert_close(value, np.sum(norms - epsilon[:, None, None], (1, 2)), 1e-12)
    kernels = complex_kernels(config, layer.get_weights())
    for n in range(2):
        expected = reference.regulariser(x[n], kernels, epsilon[n], config.d)
        assert_close(value[n], expected[0], 1e-12)
        assert_close(gradient[n], expected[1], 1e-12)
    v = complex_normal(rng, x.shape)
    slope = central_difference(lambda h: layer(x + h * v, epsilon)[0])
    assert_close(np.sum(np.conj(gradient) * v, (1, 2)).real, slope, 1e-6)


def test_keras_tracks_every_parameter():
    model = make_model()
    assert {id(v) for v in model.trainable_weights} == {id(v) for v in [*model.theta, model.omega]}
    assert sum(np.prod(v.shape, dtype=int) for v in model.theta) == 648 + 2 * 3 + 1
