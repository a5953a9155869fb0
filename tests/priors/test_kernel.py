"""The C kernel on NumPy arrays. These need no TensorFlow, so `tests/sanitize` can run them too."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loa_tf._support.threads import side_by_side
from loa_tf.priors.fused import sweep as kernel
from loa_tf.priors.fused.sweep import BUILDS, LIMITS, sweep
from loa_tf.settings.config import NetworkConfig
from tests import reference
from tests.reference import assert_close, central_difference, complex_normal

pytestmark = pytest.mark.skipif(not BUILDS, reason="the C kernel was not built")

PAPER = (3, 4, 3)  # depth, filters, kernel size
SHAPES = [(1, 1), (1, 9), (9, 1), (2, 3), (5, 15), (4, 16), (3, 17), (7, 31), (6, 32), (13, 33), (21, 65)]
NETWORKS = [(1, 1, 1), (1, 4, 3), (2, 3, 5), (3, 6, 1), (5, 5, 3), (2, 8, 7), (2, 2, 9), (8, 4, 3)]
CASES = [(PAPER, shape) for shape in SHAPES] + [(net, s) for net in NETWORKS for s in [(2, 3), (11, 32)]]


def make_case(network=PAPER, shape=(5, 7), images=2):
    """The config, p = (x, kernels, ε), and the five directions."""
    depth, filters, size = network
    rng = np.random.default_rng(0)
    weights = 2 * size**2 * filters * (1 + (depth - 1) * filters)

    def point():
        x = complex_normal(rng, (images, *shape)).astype(np.complex64)
        kernels = rng.standard_normal(weights, np.float32) / np.float32(size * filters**0.5)
        return x, kernels, rng.uniform(0.05, 0.5, images).astype(np.float32)

    config = NetworkConfig(depth=depth, filters=filters, kernel_size=size, d=0.1)
    return config, point(), (*point()[::-2], *point())


def by_reference(config, x, kernels, epsilon):
    """R and ∇R in float64."""
    taps = (config.kernel_size,) * 2
    flat = kernels.astype(float).view(complex)
    layers = np.split(
        flat, np.prod(taps) * config.filters * (1 + config.filters * np.arange(config.depth - 1))
    )
    layers = [layer.reshape(*taps, -1, config.filters) for layer in layers]
    pairs = [reference.regulariser(z, layers, float(e), config.d) for z, e in zip(x, epsilon, strict=True)]
    return tuple(np.array(part) for part in zip(*pairs, strict=True))


@pytest.mark.parametrize(("network", "shape"), CASES, ids=str)
def test_every_build_matches_the_reference(network, shape):
    config, p, (r, v, *q) = make_case(network, shape)
    value, gradient = by_reference(config, *p)

    def pulled_back(n, h):
        """rR + ⟨v, ∇R⟩, with the n-th part of p moved."""
        there = [a + np.float64(h * (m == n)) * b for m, (a, b) in enumerate(zip(p, q, strict=True))]
        value, gradient = by_reference(config, *there)
        return np.dot(r, value) + np.vdot(v, gradient).real

    slopes = [central_difference(lambda h, n=n: pulled_back(n, h), 1e-7) for n in range(3)]
    for build in BUILDS:
        jets = sweep(config, *p, build=build)
        assert_close(jets.value[0], value, 1e-5)
        assert_close(jets.by_x[0], gradient, 1e-5)
        jets = sweep(config, *p, r, v, build=build)
        by_p = jets.by_x[1], jets.by_kernels, jets.by_epsilon
        for by_part, direction, slope in zip(by_p, q, slopes, strict=True):
            assert np.vdot(by_part, direction).real == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("network", "shape"), CASES, ids=str)
def test_builds_and_thread_counts_agree(network, shape, monkeypatch):
    monkeypatch.setattr(kernel, "PIXELS_PER_THREAD", 1)
    config, p, directions = make_case(network, shape)
    for count in (0, 2, 5):
        inputs = (*p, *directions[:count])
        portable = sweep(config, *inputs, threads=1, build="portable")
        for build in BUILDS:
            one = sweep(config, *inputs, threads=1, build=build)
            for actual, expected in zip(one, portable, strict=True):
                assert_close(actual, expected, 1e-4)
            for threads in (2, 3, 7):
                many = sweep(config, *inputs, threads=threads, build=build)
                assert np.array_equal(many.value, one.value) and np.array_equal(many.by_x, one.by_x)
                assert np.array_equal(many.by_epsilon, one.by_epsilon)
                assert_close(many.by_kernels, one.by_kernels, 1e-5)


def test_callers_in_several_threads_do_not_disturb_each_other():
    config, p, directions = make_case(shape=(96, 96))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: sweep(config, *p, *directions, threads=2), range(8)))
    np.testing.assert_equal(results, [sweep(config, *p, *directions, threads=2)] * 8)


def test_reconstructions_side_by_side_divide_the_cores(monkeypatch):
    config, p, _ = make_case(shape=(8, 9))
    run, rows = kernel._kernel.run, []
    monkeypatch.setattr(kernel._kernel, "run", lambda *args: rows.append(args[2]) or run(*args))
    monkeypatch.setattr(kernel, "PIXELS_PER_THREAD", 1)
    monkeypatch.setenv("LOA_TF_THREADS", "4")
    for callers in (1, 2, 4):
        rows.clear()
        list(side_by_side(lambda _: sweep(config, *p), range(callers)))
        share = 16 * callers // 4  # of the two images' rows
        assert sorted(rows) == sorted([(first, first + share) for first in range(0, 16, share)] * callers)


def test_a_batch_may_be_empty():
    config, p, directions = make_case(images=0)
    jets = sweep(config, *p, *directions)
    assert jets.by_x.shape == (4, 0, 5, 7) and not jets.by_kernels.any()


def test_nan_stays_in_its_own_image():
    config, p, _ = make_case(shape=(6, 32))
    clean = sweep(config, *p)
    p[0][0] = np.nan
    assert np.array_equal(sweep(config, *p).by_x[0, 1], clean.by_x[0, 1])


@pytest.mark.parametrize("name", LIMITS)
def test_the_stated_limits_are_the_kernels_own(name):
    def run(value):
        sizes = {"depth": 2, "filters": 2, "kernel_size": 3} | {name: value}
        config, p, directions = make_case(tuple(sizes.values()), (2, 2), images=1)
        return sweep(config, *p, *directions)

    assert all(np.isfinite(part).all() for part in run(LIMITS[name]))
    with pytest.raises(ValueError, match=f"from 1 to {LIMITS[name]}"):
        run(LIMITS[name] + 2)


def call(buffer=None, spoil=None, build="portable", network=(*PAPER, 0.1), rows=(0, 10)):
    """Call the extension itself, with one of its 13 buffers spoiled."""
    _, p, directions = make_case()
    outputs = [np.empty((4, 2, 5)), np.empty((4, 2, 5, 7), np.complex64), np.empty(648), np.empty((2, 5))]
    buffers = [*outputs, *p, np.ones(2, np.float32), *directions]
    if spoil:
        buffers[buffer] = spoil(buffers[buffer])
    kernel._kernel.run(build, network, rows, tuple(buffers[:4]), *buffers[4:])
    return buffers[1]


def misaligned(array):
    return np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)


FAULTS = {
    "too short": (lambda a: a[..., 1:].copy(), ValueError),
    "too long": (lambda a: np.concatenate([a, a]), ValueError),
    "an extra axis": (lambda a: a[..., None], ValueError),
    "strided": (lambda a: a.repeat(2, -1)[..., ::2], ValueError),
    "reversed": (lambda a: a[::-1], ValueError),
    "broadcast": (lambda a: np.broadcast_to(a[:1], a.shape), ValueError),
    "another type": (lambda a: np.zeros(a.shape, f"i{a.itemsize}"), TypeError),
    "byte-swapped": (lambda a: np.zeros_like(a, a.dtype.newbyteorder()), TypeError),
    "misaligned": (misaligned, TypeError),
    "no array": (lambda _: None, TypeError),
}


def test_the_unspoiled_call_works():
    config, p, directions = make_case()
    assert np.array_equal(call(), sweep(config, *p, *directions, build="portable").by_x)


@pytest.mark.parametrize("fault", FAULTS)
def test_every_buffer_is_guarded(fault):
    spoil, error = FAULTS[fault]
    for buffer in range(13):
        with pytest.raises(error):
            call(buffer, spoil)


@pytest.mark.parametrize("buffer", range(4))
def test_a_read_only_output_is_refused(buffer):
    with pytest.raises(ValueError, match="read-only"):
        call(buffer, lambda a: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": (0, 11)}, "last row"),
        ({"rows": (-1, 10)}, "first row"),
        ({"rows": (6, 5)}, "first row"),
        ({"build": "sparc"}, "cannot run"),
        ({"network": (3, 4, 2, 0.1)}, "odd"),
        ({"network": (3, 4, -3, 0.1)}, "kernel size"),
        ({"network": (0, 4, 3, 0.1)}, "depth"),
        ({"network": (3, 0, 3, 0.1)}, "filters"),
    ],
)
def test_bad_numbers_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        call(**changes)
