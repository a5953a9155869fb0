"""The fused path against the Keras path, and the choice between them."""

from dataclasses import replace

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import tf
from loa_tf.network.base import input_spec
from loa_tf.priors.backend import choose_backend
from loa_tf.priors.fused import sweep
from loa_tf.priors.paper import fused
from loa_tf.priors.paper.layers import Regulariser
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.bilevel import BilevelTrainer
from tests.problems import CONFIG, make_model, paired, randomise
from tests.reference import assert_close, complex_normal, make_batch

pytestmark = [
    pytest.mark.skipif(not sweep.BUILDS, reason="the C kernel was not built"),
    pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning"),  # TensorFlow's own
]

LOSS = TrainingConfig(loss="squared", descent_weight=3.0, descent_margin=0.02)


def assert_all_close(actual, expected, tolerance):
    for a, b in zip(tf.nest.flatten(actual), tf.nest.flatten(expected), strict=True):
        assert_close(a, b, tolerance)


def derivatives(config, backend, shape):
    """R and ∇R, then first and second derivatives of a curved function of both, by x, ε and the kernels."""
    rng = np.random.default_rng(0)
    layer = Regulariser.of(config)
    randomise(layer, rng)
    x = tf.Variable(complex_normal(rng, (2, *shape)).astype(np.complex64))
    epsilon = tf.Variable([1e-3, 0.02])
    sources = [x, epsilon, *(variable.value for variable in layer.trainable_weights)]

    def project(tensor):
        direction = tf.cast(complex_normal(rng, tensor.shape), tf.complex64)
        return tf.math.real(tf.reduce_sum(direction * tf.cast(tensor, tf.complex64)))

    with tf.GradientTape() as outer:
        with tf.GradientTape() as inner:
            if backend == "fused":
                values = fused.value_and_gradient(config, fused.flat_kernels(layer), x, epsilon)
            else:
                values = layer(tf.identity(x), tf.identity(epsilon))
            target = sum(project(value) + tf.sin(project(value)) for value in values)
        first = inner.gradient(target, sources)
        target = sum(project(gradient) for gradient in first)
    return values, [*first, *outer.gradient(target, sources)]


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        *[(shape, {}) for shape in [(1, 1), (2, 3), (1, 40), (19, 1), (16, 32), (23, 35)]],
        ((9, 17), {"depth": 1, "filters": 1}),
        ((9, 17), {"depth": 2, "filters": 7, "kernel_size": 5}),
        ((9, 17), {"depth": 5, "filters": 8}),
        ((9, 17), {"filters": 3, "kernel_size": 1}),
        ((3, 4), {"depth": 2, "filters": 2, "kernel_size": 9, "d": 0.02}),
    ],
    ids=str,
)
def test_the_regulariser_agrees_in_every_build(shape, changes, monkeypatch):
    config = replace(CONFIG, **changes)
    expected = derivatives(config, "keras", shape)
    monkeypatch.setattr(sweep, "PIXELS_PER_THREAD", 1)
    for threads, build in enumerate(sweep.BUILDS, 1):
        monkeypatch.setattr(sweep, "BUILDS", (build,))
        monkeypatch.setenv("LOA_TF_THREADS", str(threads))
        actual = derivatives(config, "fused", shape)
        assert_all_close(actual[0], expected[0], 1e-5)
        assert_all_close(actual[1], expected[1], 1e-3)


def make_trainers(**network):
    return [
        BilevelTrainer.of(make_model(dtype="float32", backend=b, **network), LOSS) for b in ("fused", "keras")
    ]


@pytest.mark.parametrize(
    ("network", "problem"),
    [
        ({"tau": (2.3, 60, 1), "sigma": 1e4}, {"shape": (13, 9)}),
        ({"filters": 6, "depth": 2}, {"shape": (7, 18), "coils": 3}),
        ({"beta_start": 0.7, "alpha": (1, 1, 0.9, 1), "tau": (1, 1, 60, 1)}, {"coils": 2}),
        ({"sigma": 1e4, "epsilon_tol": 17}, {}),
    ],
    ids=["rejected phases and shrinking epsilon", "wider, with coils", "momentum", "a stop"],
)
def test_a_short_network_agrees(network, problem):
    batch = make_batch(**problem, dtype="complex64")
    fused, keras = make_trainers(**network)
    assert_close(fused.network(batch), keras.network(batch), 1e-5)
    assert_all_close(fused.loss_gradient(paired(batch)), keras.loss_gradient(paired(batch)), 1e-3)
    assert_all_close(fused.penalty_gradient(paired(batch)), keras.penalty_gradient(paired(batch)), 1e-3)


@pytest.mark.parametrize("order", [1, -1], ids=["fused", "keras"])
def test_one_training_graph_serves_every_stair_mask_size_and_batch(order):
    """One path runs as a graph, the other eagerly. On the lower stair, the second phase gets no image."""
    traced, eager = make_trainers(alpha=(1, 0.8), tau=(60, 0.5), depth=2)[::order]
    spec = input_spec("float32", "task", coils=False) | {"truth": tf.TensorSpec((None,) * 3, tf.complex64)}
    traces = []

    @tf.function(input_signature=[spec], autograph=False)
    def graph(batch):
        traces.append(1)
        return traced.penalty_gradient(paired(batch))

    for stair, shape in enumerate([(9, 10), (6, 7)], 1):
        batch = make_batch(shape, images=stair, seed=stair, dtype="complex64")
        for trainer in (traced, eager):
            trainer.network.stair.assign(stair)
        assert_all_close(graph(batch), eager.penalty_gradient(paired(batch)), 1e-3)
    assert len(traces) == 1


@pytest.fixture
def plain_cpu(monkeypatch):
    monkeypatch.delenv("LOA_TF_BACKEND", raising=False)
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda _: [])
    return monkeypatch


def test_fused_is_the_default_and_the_option_beats_the_environment(plain_cpu):
    assert choose_backend("auto", CONFIG) == ("fused", f"the C kernel's {sweep.BUILDS[0]} build")
    plain_cpu.setenv("LOA_TF_BACKEND", "keras")
    assert [choose_backend(request, CONFIG)[0] for request in ("auto", "fused")] == ["keras", "fused"]
    with pytest.raises(InputError, match="unknown backend 'cuda'"):
        choose_backend("cuda", CONFIG)


def test_a_gpu_takes_the_keras_path_unless_told_otherwise(plain_cpu):
    plain_cpu.setattr(tf.config, "get_visible_devices", lambda kind: [kind])
    auto, forced = (make_model(dtype="float32", backend=name) for name in ("auto", "fused"))
    assert (auto.backend, auto.backend_reason, forced.backend) == ("keras", "a GPU is present", "fused")


@pytest.mark.parametrize(
    ("builds", "changes", "dtype", "reason"),
    [
        ((), {}, "float32", "not built"),
        (sweep.BUILDS, {}, "float64", "no float64"),
        (sweep.BUILDS, {"kernel_size": 11}, "float32", "limits"),
    ],
)
def test_keras_takes_over_where_the_kernel_cannot_run(plain_cpu, builds, changes, dtype, reason):
    plain_cpu.setattr(sweep, "BUILDS", builds)
    backend, why = choose_backend("auto", replace(CONFIG, **changes), dtype)
    assert backend == "keras" and reason in why
    with pytest.raises(InputError, match=f'{reason}.*`backend="keras"`'):
        choose_backend("fused", replace(CONFIG, **changes), dtype)
