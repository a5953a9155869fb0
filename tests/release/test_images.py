"""The models of 0.1.0 give the images that they gave, to rounding, and the masks are the same points."""

import numpy as np
import pytest

import loa_tf
from tests.release import RECORDED

THEN = dict(np.load(RECORDED / "images.npz"))


def named(prefix):
    return [key.removeprefix(prefix) for key in THEN if key.startswith(prefix)]


def distance(now, then):
    assert now.shape == then.shape and now.dtype == then.dtype
    return np.linalg.norm(now - then) / np.linalg.norm(then)


@pytest.mark.parametrize("case", named("image-"))
def test_a_shipped_model_gives_the_same_image(case):
    model, scan, *given = case.split("-")
    result = loa_tf.reconstruct(THEN[f"kspace-{scan}"], None, model, THEN["maps"] if given else None)
    assert distance(result.image, THEN[f"image-{case}"]) < 1e-3
    np.testing.assert_allclose(result.weights, THEN[f"weights-{case}"], rtol=1e-3)
    np.testing.assert_allclose(result.trace.energy, THEN[f"energy-{case}"], rtol=1e-2)
    assert any("second set" in note for note in result.notes) == (scan == "folded")


@pytest.mark.parametrize("spec", named("mask-"))
def test_a_seed_draws_the_same_mask(spec):
    np.testing.assert_array_equal(loa_tf.draw_mask(spec, (40, 45), 3), THEN[f"mask-{spec}"], strict=True)


def test_a_seed_simulates_the_same_scan():
    kspace = loa_tf.simulate(THEN["plain"], "poisson:30", phase=True, noise=0.01, seed=1)
    assert distance(kspace, THEN["kspace-noisy"]) < 1e-5
