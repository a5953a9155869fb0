"""The ridge prior's C kernel against float64. These need no TensorFlow, so `tests/sanitize` runs them too."""

import numpy as np
import pytest

from loa_tf.priors.fused import sweep as kernel
from loa_tf.priors.fused.sweep import BUILDS, ridge_sweep
from tests import reference
from tests.priors.test_kernel import FAULTS
from tests.reference import assert_close, complex_normal, random_experts, random_ridges

pytestmark = pytest.mark.skipif(not BUILDS, reason="the C kernel was not built")

SHIPPED, WITH_EXPERTS = (2, 12, 16), (2, 12, 24, 8)  # radius, filters, groups, experts
SHAPES = [(1, 2), (1, 9), (9, 1), (2, 3), (5, 15), (4, 16), (3, 17), (7, 31), (6, 64), (13, 33), (21, 67)]
BANKS = [(1, 4, 4), (2, 4, 8), (2, 12, 20), (3, 24, 12), (4, 40, 64), (4, 64, 4)]
BANKS += [(1, 4, 4, 64), (3, 8, 64, 4)]
CASES = [(bank, shape) for bank in (SHIPPED, WITH_EXPERTS) for shape in SHAPES]
CASES += [(bank, shape) for bank in BANKS for shape in [(2, 3), (11, 35)]]


def make_case(bank=SHIPPED, shape=(5, 7), planes=2):
    """The image, and the taps, mixing and strengths, perhaps followed by the experts' pair."""
    rng = np.random.default_rng(0)
    x, numbers = complex_normal(rng, (planes, *shape)).astype(np.complex64), random_ridges(rng, *bank[:3])
    if len(bank) == 4:
        numbers[2:] = np.resize(numbers[2], bank[3]), random_experts(rng, *bank[2:])
    return x, numbers


def with_scale(numbers, scale):
    return *numbers[:3], scale, *numbers[3:]


def by_reference(x, numbers, scale):
    values, gradients = zip(
        *(reference.ridges(plane, *with_scale(numbers, scale)) for plane in x), strict=True
    )
    return sum(values), np.stack(gradients)


@pytest.mark.parametrize(("bank", "shape"), CASES, ids=str)
def test_every_build_and_thread_count_matches_the_reference(bank, shape, monkeypatch):
    monkeypatch.setattr(kernel, "PIXELS_PER_THREAD", 1)
    x, numbers = make_case(bank, shape)
    value, gradient = by_reference(x, numbers, 0.4)
    for build in BUILDS:
        monkeypatch.setattr(kernel, "BUILDS", (build,))
        results = []
        for threads in "1237":
            monkeypatch.setenv("LOA_TF_THREADS", threads)
            results.append(ridge_sweep(x, bank[0], *with_scale(numbers, 0.4)))
            assert_close(results[-1][0], value, 1e-5)
            assert np.array_equal(results[-1][1], results[0][1])
        assert_close(results[0][1], gradient, 1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 30])
@pytest.mark.parametrize("bank", [SHIPPED, WITH_EXPERTS], ids=str)
def test_the_product_of_logarithms_holds_far_from_the_scale(bank, scale, monkeypatch):
    x, numbers = make_case(bank, shape=(40, 150), planes=1)
    value, gradient = by_reference(x, numbers, scale)
    for build in BUILDS:
        monkeypatch.setattr(kernel, "BUILDS", (build,))
        actual = ridge_sweep(x, 2, *with_scale(numbers, scale))
        assert_close(actual[0], value, 1e-4)
        assert_close(actual[1], gradient, 1e-5)


def test_a_flat_image_costs_nothing():
    x, numbers = make_case()
    value, gradient = ridge_sweep(np.full_like(x, 3 - 2j), 2, *numbers, 0.5)
    assert value == 0 and not gradient.any()


def call(buffer=None, spoil=None, build="portable", radius=2, rows=(0, 5), bank=SHIPPED):
    """Call the extension itself, with one of its 5 or 7 buffers spoiled."""
    (x,), numbers = make_case(bank, planes=1)
    buffers = [np.empty_like(x), x, *numbers[:3], *sum(numbers[3:], ())]
    if spoil:
        buffers[buffer] = spoil(buffers[buffer])
    return kernel._kernel.ridges(build, radius, rows, *buffers[:5], 0.4, *[buffers[5:]] * (len(buffers) > 5))


def test_the_unspoiled_call_works():
    assert_close(call(), by_reference(*make_case(planes=1), 0.4)[0], 1e-5)


@pytest.mark.parametrize("fault", FAULTS)
def test_every_buffer_is_guarded(fault):
    spoil, error = FAULTS[fault]
    for buffer in range(5):
        with pytest.raises(error):
            call(buffer, spoil)
    for buffer in range(7):
        with pytest.raises(error):
            call(buffer, spoil, bank=WITH_EXPERTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": (0, 6)}, "last row"),
        ({"rows": (-1, 5)}, "first row"),
        ({"rows": (4, 3)}, "first row"),
        ({"build": "sparc"}, "cannot run"),
        ({"radius": 0}, "radius"),
        ({"radius": 5, "bank": (5, 4, 4)}, "radius"),
        ({"radius": 3}, "axis 2 of taps"),
        ({"bank": (2, 68, 4)}, "filters"),
        ({"bank": (2, 4, 68)}, "groups"),
        ({"bank": (2, 6, 4)}, "remainder"),
        ({"bank": (2, 4, 6)}, "remainder"),
        ({"bank": (2, 4, 4, 68)}, "experts"),
        ({"bank": (2, 4, 4, 6)}, "remainder of the experts"),
        ({"bank": (2, 4, 68, 4)}, "groups"),
        ({"buffer": 0, "spoil": lambda a: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape)}, "read-only"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        call(**changes)
