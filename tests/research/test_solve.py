"""`solve` with a user's own operator or prior, against dense linear algebra in float64."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import aslinearoperator

import loa_tf
from loa_tf.operators import Coils, Fourier, NonUniformFourier, Sampling
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.operators.off_grid import Gridding
from tests import reference
from tests.reference import assert_close, complex_normal
from tests.release import OLD_FILES
from tests.scans import error

Y, X = np.mgrid[-1:1:48j, -1:1:40j]
REAL = 700.0 * (np.hypot(X, Y) < 0.8) - 300.0 * (np.hypot(X - 0.2, Y) < 0.3)
TRUTH = REAL * np.exp(1j * (X + 0.5 * Y))
MASK = loa_tf.draw_mask("cartesian:40", TRUTH.shape)
MAPS = np.exp((1 + 1j) * np.stack([X, -X, Y]))
MAPS /= np.linalg.norm(MAPS, axis=0)
OURS = Sampling(MASK) @ Fourier() @ Coils(MAPS)
KSPACE = OURS.forward(TRUTH) + 3 * MASK * complex_normal(np.random.default_rng(0), MAPS.shape)
pytestmark = pytest.mark.filterwarnings("error:the prior")


def by_hand(gain=1.0, **changes):
    functions = {
        "forward": lambda x: gain * MASK * reference.fourier(MAPS * x),
        "adjoint": lambda y: gain * (MAPS.conj() * reference.inverse_fourier(MASK * y)).sum(0),
    }
    return SimpleNamespace(**functions | changes)


def ridge(x, epsilon):
    return 0.15 * np.vdot(x, x).real, 0.3 * x


def assert_descends(trace):
    assert trace.energy.size > 2 and np.all(np.diff(trace.energy) <= 0)


@pytest.mark.parametrize("model", ["general", str(OLD_FILES / "scanner.keras")])
def test_it_beats_the_adjoint_and_its_energy_never_rises(model):
    image, trace = loa_tf.solve(OURS, KSPACE, model)
    assert error(image, TRUTH) < 0.5 * error(OURS.adjoint(KSPACE), TRUTH)
    assert_descends(trace)


@pytest.mark.parametrize(("gain", "unit"), [(1, 1), (1e4, 1e-9), (1e-3, 1e9)])
def test_an_operator_by_hand_gives_the_same_image_in_any_units(gain, unit):
    image = loa_tf.solve(by_hand(gain), gain * unit * KSPACE).image
    assert_close(image.astype(complex) / unit, loa_tf.solve(OURS, KSPACE).image, 5e-3)


@pytest.mark.slow
def test_sigpys_operator_gives_the_same_image():
    mri = pytest.importorskip("sigpy.mri")
    image = loa_tf.solve(mri.linop.Sense(MAPS, weights=MASK), KSPACE).image
    assert_close(image, loa_tf.solve(OURS, KSPACE).image, 5e-3)


@pytest.mark.parametrize("is_real", [False, True])
def test_a_scipy_operator_and_a_function_reach_the_minimum_of_the_stated_energy(is_real):
    rng = np.random.default_rng(0)
    matrix, y = (a.real if is_real else a for a in (complex_normal(rng, (20, 30)), complex_normal(rng, 20)))
    image, trace = loa_tf.solve(aslinearoperator(matrix), 50 * y, prior=ridge, shape=(5, 6), tolerance=1e-9)
    x = np.linalg.solve(matrix.conj().T @ matrix + 0.3 * np.eye(30), matrix.conj().T @ (50 * y))
    assert_close(image, x.reshape(5, 6), 1e-4)
    assert np.isrealobj(image) == is_real
    assert trace.energy[0, -1] == pytest.approx(np.linalg.norm(matrix @ x - 50 * y) ** 2 / 2 + ridge(x, 0)[0])
    assert_descends(trace)


def test_a_loaded_prior_serves_as_ones_own_and_gets_the_noise_in_the_images_units():
    prior = loa_tf.load_prior()
    image, trace = loa_tf.solve(OURS, KSPACE, prior=prior, noise=4.0)
    assert trace.epsilon[0, -1] == pytest.approx(4.0)
    energy = np.linalg.norm(OURS.forward(image) - KSPACE) ** 2 / 2 + prior(image, 4.0)[0]
    assert trace.energy[0, -1] == pytest.approx(energy, rel=1e-3)
    assert error(image, TRUTH) < 0.5 * error(OURS.adjoint(KSPACE), TRUTH)
    assert_descends(trace)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["complex", "two channels", "one channel", "subclass"])
def test_a_keras_model_is_differentiated(kind):
    from loa_tf._support.runtime import keras, tf

    def energy(x):
        return 0.15 * tf.reduce_sum(tf.math.real(x) ** 2 + tf.math.imag(x) ** 2, (1, 2))

    class Energy(keras.Model):
        def call(self, x):
            return energy(x)

    channels = {"two channels": (2,), "one channel": (1,)}.get(kind, ())
    given = keras.Input((None, None, *channels), dtype="float32" if channels else "complex64")
    model = Energy() if kind == "subclass" else keras.Model(given, Energy()(given))
    ours, theirs = (loa_tf.solve(OURS, KSPACE, prior=prior, phases=15).image for prior in (model, ridge))
    assert_close(ours, theirs, 1e-3)


def test_it_deblurs_a_real_image():
    def blur(x):
        assert np.isrealobj(x)
        return gaussian_filter(x, 1.5, mode="wrap")

    y = blur(REAL) + np.random.default_rng(0).normal(0, 3, REAL.shape)
    image = loa_tf.solve(SimpleNamespace(forward=blur, adjoint=blur), y).image
    assert np.isrealobj(image) and error(image, REAL) < 0.7 * error(y, REAL)


def test_spokes_need_no_density_weights():
    spokes = loa_tf.draw_trajectory("spokes:20", TRUTH.shape)
    operator = NonUniformFourier(spokes, TRUTH.shape) @ Coils(MAPS)
    y = operator.forward(TRUTH) + 3 * complex_normal(np.random.default_rng(0), (3, *spokes.shape[:2]))
    gridding = Gridding(Nufft(spokes, TRUTH.shape), np.ones(y.shape[1:], bool))
    weighted = loa_tf.solve(gridding @ Coils(MAPS), gridding.roots * y).image
    assert error(loa_tf.solve(operator, y).image, TRUTH) < 1.2 * error(weighted, TRUTH)


def test_frames_with_a_mask_each():
    operator, frames = (
        Sampling([MASK, MASK[:, ::-1]]) @ Fourier() @ Coils(MAPS),
        np.stack([TRUTH, TRUTH[::-1]]),
    )
    y = operator.forward(frames)
    assert error(loa_tf.solve(operator, y).image, frames) < 0.5 * error(operator.adjoint(y), frames)


def test_no_signal_gives_zeros():
    assert not loa_tf.solve(OURS, 0 * KSPACE).image.any()


@pytest.mark.parametrize(
    "adjoint",
    [
        lambda y: (MAPS * reference.inverse_fourier(MASK * y)).sum(0),
        lambda y: 1.02 * OURS.adjoint(y),
        lambda y: OURS.adjoint(y).conj(),
        lambda y: np.roll(OURS.adjoint(y), 1, 0),
        lambda y: OURS.adjoint(y).real + 0j,
    ],
    ids=["maps not conjugated", "scale", "conjugated", "shifted", "imaginary part lost"],
)
def test_a_wrong_adjoint_is_named(adjoint):
    with pytest.raises(loa_tf.InputError, match="adjoint is wrong"):
        loa_tf.solve(by_hand(adjoint=adjoint), KSPACE)


@pytest.mark.parametrize("factor", [-1, 0.5, 2])
def test_a_wrong_gradient_gets_a_warning(factor):
    with pytest.warns(UserWarning, match="gradient"):
        loa_tf.solve(OURS, KSPACE, prior=lambda x, epsilon: (ridge(x, epsilon)[0], factor * 0.3 * x))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"operator": np.eye(3)}, "forward.x. and adjoint.y."),
        ({"operator": aslinearoperator(np.eye(3))}, "`shape`"),
        ({"y": KSPACE[..., :-1]}, "y has the shape.*the mask is"),
        ({"y": KSPACE * np.nan}, "y must be finite"),
        ({"noise": -1}, "`noise` must be"),
        ({"weight": 5}, "`weight` must be"),
        ({"phases": 2.5}, "`phases` must be a whole number"),
        ({"prior": lambda x, epsilon: 0.0}, "a number and its gradient"),
        ({"prior": lambda x, epsilon: (np.nan, x)}, "a number and its gradient"),
        ({"prior": "tv"}, "load_prior"),
        ({"model": 3}, "a model is a name"),
    ],
)
def test_bad_arguments_are_named(changes, cause):
    with pytest.raises(loa_tf.InputError, match=cause):
        loa_tf.solve(**{"operator": OURS, "y": KSPACE} | changes)
