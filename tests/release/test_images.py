"""The models of each release give the images that they gave, to rounding, and masks are the same points."""

import numpy as np
import pytest

import loa_tf
from tests.release import RELEASES
from tests.release.record import GENERAL_CASES, reconstruct_case

IMAGES = {version: dict(np.load(folder / "images.npz")) for version, folder in RELEASES.items()}
THEN = IMAGES["0.1.0"]


def named(prefix):
    return [key.removeprefix(prefix) for key in THEN if key.startswith(prefix)]


def distance(now, then):
    assert now.shape == then.shape and now.dtype == then.dtype
    return np.linalg.norm(now - then) / np.linalg.norm(then)


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("case", named("image-"))
def test_a_shipped_model_gives_the_same_image(case, version):
    (model, scan, *given), then = case.split("-"), IMAGES[version]
    result = loa_tf.reconstruct(then[f"kspace-{scan}"], None, model, then["maps"] if given else None)
    assert distance(result.image, then[f"image-{case}"]) < 1e-3
    np.testing.assert_allclose(result.weights, then[f"weights-{case}"], rtol=1e-3)
    np.testing.assert_allclose(result.trace.energy, then[f"energy-{case}"], rtol=1e-2)
    assert any("second set" in note for note in result.notes) == (scan == "folded")


@pytest.mark.parametrize("case", GENERAL_CASES)
def test_general_0_2_and_each_method_give_the_image_of_0_2_0(case):
    """Without noise, the last bit of a weight moves the phase at which a run stops, and the image by 1e-3."""
    then = IMAGES["0.2.0"] | dict(np.load(RELEASES["0.2.0"] / "general.npz"))
    result = reconstruct_case(case, then, model="general-0.2")
    assert distance(result.image, then[f"image-{case}"]) < (5e-3 if case == "clean" else 1e-3)
    np.testing.assert_allclose(result.weights, then[f"weights-{case}"], rtol=1e-3)


@pytest.mark.parametrize("spec", named("mask-"))
def test_a_seed_draws_the_same_mask(spec):
    np.testing.assert_array_equal(loa_tf.draw_mask(spec, (40, 45), 3), THEN[f"mask-{spec}"], strict=True)


def test_a_seed_simulates_the_same_scan():
    kspace = loa_tf.simulate(THEN["plain"], "poisson:30", phase=True, noise=0.01, seed=1)
    assert distance(kspace, THEN["kspace-noisy"]) < 1e-5
