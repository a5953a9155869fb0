"""`solve` as users meet it: in float32, with its guarantee and its refusals."""

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.recon.simulated import solve
from loa_tf.solver.trace import Branch, Trace
from tests.problems import make_model, randomise, reference_problems, reference_run, values
from tests.reference import assert_close, make_batch

BATCH = make_batch(dtype="complex64")


@pytest.fixture(scope="module")
def model():
    return make_model(tau=(0.5, 60, 1), dtype="float32", backend="auto")


@pytest.fixture(
    scope="module",
    params=[("auto", 0), pytest.param(("keras", 0), marks=pytest.mark.slow), ("auto", 0.9)],
    ids=str,
)
def any_model(request):
    """Its weights are drawn anew by each test. σ is such that ε often shrinks."""
    backend, momentum = request.param
    return make_model(dtype="float32", backend=backend, sigma=100.0, beta_start=momentum)


def run(model, batch, **options):
    weight = model.task_weights[batch["task"]]
    return solve(model, batch["kspace"], batch["mask"], weight, maps=batch.get("maps"), **options)


@pytest.mark.parametrize("coils", [1, 3])
def test_images_and_trace_match_the_reference(model, coils):
    batch = make_batch((11, 7), coils, dtype="complex64")
    images, trace = run(model, batch)
    expected, runs = reference_run(model, batch)
    assert images.dtype == np.complex64
    assert_close(images, expected, 1e-5)
    problems = reference_problems(model.config, values(model), batch)
    for n, (problem, scale) in enumerate(problems):
        branch, phi, grad_norm, epsilon, *_ = zip(*runs[n], strict=True)
        assert [Branch(b).name for b in trace.branch[n]] == list(branch)
        assert_close(trace.energy[n], phi, 1e-5)
        assert_close(trace.gradient_norm[n], grad_norm, 1e-4)
        assert_close(trace.epsilon[n], epsilon, 1e-6)
        residual = np.linalg.norm(problem.residual(expected[n] / scale)) / np.linalg.norm(problem.y)
        assert_close(trace.residual[n, -1], residual, 1e-4)
    assert trace.safeguard_rate == pytest.approx(1 / 3)


def test_the_guarantee_holds_for_random_weights_masks_sizes_and_scales(any_model):
    """With ε fixed, φ never rises. With ε shrinking, φ + sigmoid(ω) m ε never rises."""
    model, seen = any_model, set()
    for seed in range(40 if model.backend == "fused" else 6):
        rng = np.random.default_rng(seed)
        randomise(model.regulariser, rng, 10 ** rng.uniform(-1.3, 0.3))
        model.log_alpha.assign(rng.uniform(-3, 2, 3))
        model.log_tau.assign(rng.uniform(-4, 4, 3))
        model.log_epsilon.assign(rng.uniform(-9, -2))
        model.omega.assign(rng.uniform(-4, 4, 2))
        coils = rng.integers(1, 5) if model.backend == "fused" else 1
        batch = make_batch(tuple(rng.integers(1, 24, 2)), coils, images=2, seed=seed, dtype="complex64")
        batch["kspace"] *= 10 ** rng.uniform(-8, 8)
        images, trace = run(model, batch, phases=8)

        shrunk, guarded = np.diff(trace.epsilon) < 0, trace.branch[:, 1:] == Branch.SAFEGUARD
        smoothing = model.task_weights[batch["task"], None] * images[0].size * trace.epsilon.astype(float)
        bound = trace.energy + smoothing
        assert np.all(np.diff(trace.energy)[~shrunk] <= 0), seed
        assert np.all(np.diff(bound) <= 1e-6 * bound[:, 1:]), seed  # float32 rounds R anew under a new ε
        for n, (problem, scale) in enumerate(reference_problems(model.config, values(model), batch)):
            phi = problem.phi(images[n].astype(complex) / scale, float(trace.epsilon[n, -1]))
            assert trace.energy[n, -1] == pytest.approx(phi, rel=1e-4, abs=1e-10), seed
        seen |= set(zip(shrunk.flat, guarded.flat, strict=True))
    assert len(seen) == 4


def test_it_runs_past_the_trained_phases_to_a_tolerance(model):
    images, trace = run(model, BATCH, tolerance=0.28)
    ran = np.count_nonzero(trace.branch != Branch.STOPPED, 1) - 1
    assert model.phases < ran.min() < ran.max() == trace.branch.shape[1] - 1
    for n, (problem, scale) in enumerate(reference_problems(model.config, values(model), BATCH)):
        norms = trace.gradient_norm[n]
        assert np.flatnonzero(norms < 0.28 * norms[0])[0] == ran[n]
        assert np.linalg.norm(problem.grad_phi(images[n] / scale, trace.epsilon[n, -1])) < 0.28 * norms[0]
    assert run(model, BATCH, tolerance=0.28, phases=4).trace.branch.shape == (3, 5)


def test_a_slice_is_the_same_alone_in_a_batch_or_in_another_thread(model, monkeypatch):
    monkeypatch.setenv("LOA_TF_THREADS", "1")
    together = run(model, BATCH, tolerance=0.28)
    monkeypatch.setenv("LOA_TF_THREADS", "3")
    np.testing.assert_equal(run(model, BATCH, tolerance=0.28), together)
    alone = run(model, {name: array[1:2] for name, array in BATCH.items()}, tolerance=0.28)
    np.testing.assert_array_equal(alone.image[0], together.image[1])


@pytest.mark.parametrize("scale", [1e-30, 1e-6, 1e6, 1e30])
def test_the_result_scales_with_the_input(model, scale):
    factors = np.array([scale, 1, scale])[:, None, None]
    scaled = run(model, BATCH | {"kspace": (factors[:, None] * BATCH["kspace"]).astype(np.complex64)})
    assert_close(scaled.image / factors, run(model, BATCH).image, 1e-5)


@pytest.mark.parametrize("key", ["kspace", "mask"])
def test_an_empty_slice_gives_zeros(model, key):
    batch = BATCH | {key: BATCH[key].copy()}
    batch[key][1] = 0
    images, trace = run(model, batch)
    assert not images[1].any()
    assert all(np.isfinite(field).all() for field in trace)
    assert_close(images[::2], run(model, BATCH).image[::2], 1e-6)


def test_arguments_may_be_given_once_and_in_any_type(model):
    batch = make_batch(coils=2)
    kspace, mask, maps = batch["kspace"], batch["mask"][0], batch["maps"][0]
    each = solve(model, kspace, np.stack([mask] * 3), np.full(3, 0.3), maps=np.stack([maps] * 3))
    once = solve(model, np.asfortranarray(kspace).astype(">c16"), 255 * mask.astype(np.uint8), 0.3, maps=maps)
    assert_close(once.image, each.image, 1e-6)


def test_it_follows_the_model_to_a_new_stair_and_takes_any_size():
    model = make_model(dtype="float32", backend="auto")
    for stair, shape in enumerate([(9, 10), (4, 5), (12, 7)], 1):
        model.stair.assign(stair)
        batch = make_batch(shape, images=stair, seed=stair, dtype="complex64")
        assert_close(run(model, batch).image, reference_run(model, batch)[0], 1e-5)


def test_keras_predict_works_though_it_fixes_every_size(model):
    assert_close(model.predict(BATCH, verbose=0), run(model, BATCH).image, 1e-5)


def spoiled(array, value):
    array = array.astype(complex)
    array[-1, ..., 4, 5] = value
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kspace": spoiled(BATCH["kspace"], np.nan)}, "NaN or infinite values, first in slice 2"),
        ({"kspace": spoiled(BATCH["kspace"], np.inf)}, "NaN or infinite values, first in slice 2"),
        ({"kspace": BATCH["kspace"][0, 0]}, r"must be \(slices, H, W\)"),
        ({"kspace": BATCH["kspace"][:0]}, r"must be \(slices, H, W\)"),
        ({"kspace": BATCH["kspace"].repeat(2, 1)}, "2 coils, so it needs coil maps"),
        ({"mask": np.ones((10, 9))}, "transposed"),
        ({"mask": np.ones((8, 8))}, r"mask has shape \(8, 8\), but k-space is 3 of \(9, 10\)$"),
        ({"mask": spoiled(BATCH["mask"], np.nan).real}, "mask has NaN"),
        ({"weight": 0}, "must be positive"),
        ({"weight": np.nan}, "must be positive"),
        ({"weight": [0.5, 0.5]}, "one a slice"),
        ({"maps": np.ones((2, 9, 10))}, "coil maps have shape"),
        ({"maps": spoiled(BATCH["kspace"], np.nan)}, "coil maps have NaN"),
        ({"phases": 0}, "from 1 to"),
        ({"tolerance": 1.5}, "above 0 and below 1"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_bad_input_gets_a_clear_error(model, changes, message):
    with pytest.raises(InputError, match=message):
        solve(model, **{"kspace": BATCH["kspace"], "mask": BATCH["mask"], "weight": 0.5} | changes)


def test_joined_traces_mark_the_shorter_as_stopped():
    def trace(*branches):
        return Trace(*[np.arange(len(branches))[None]] * 4, np.array([branches]))

    joined = Trace.join([trace(Branch.START, Branch.SAFEGUARD), trace(Branch.START, *[Branch.LEARNED] * 3)])
    assert joined.energy.tolist() == [[0, 1, 1, 1], [0, 1, 2, 3]]
    assert joined.branch[0].tolist() == [Branch.START, Branch.SAFEGUARD, Branch.STOPPED, Branch.STOPPED]
    assert joined.safeguard_rate == 0.25
    assert trace(Branch.START, Branch.LEARNED, Branch.STALLED).safeguard_rate == 0.5
