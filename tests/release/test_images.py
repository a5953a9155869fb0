"""The paper's models give the images that they gave, the others do no worse, and seeds keep their meaning."""

import json

import numpy as np
import pytest

import loa_tf
from tests.release import LAST, OLD_FILES
from tests.release.record import EXACT, MASKS, SCORED, STORED, STORED_SCANS, reconstruct_case, score_case

THEN = dict(np.load(LAST / "images.npz"))
PSNR = json.loads((LAST / "scores.json").read_text())["psnr"]


def distance(now, then):
    assert now.shape == then.shape and now.dtype == then.dtype
    return np.linalg.norm(now - then) / np.linalg.norm(then)


@pytest.mark.parametrize("case", EXACT)
def test_the_papers_models_give_the_same_image(case):
    result = reconstruct_case(THEN, *EXACT[case])
    assert distance(result.image, THEN[f"image-{case}"]) < 1e-3
    np.testing.assert_allclose(result.weights, THEN[f"weights-{case}"], rtol=1e-3)
    np.testing.assert_allclose(result.trace.energy, THEN[f"energy-{case}"], rtol=1e-2)


@pytest.mark.parametrize("case", SCORED)
def test_a_scan_scores_no_worse(case):
    assert score_case(THEN, *SCORED[case]) > good_enough(PSNR[case], 0.5)


@pytest.mark.parametrize("scan", STORED_SCANS)
@pytest.mark.parametrize("model", STORED)
def test_a_stored_copy_of_a_shipped_model_reconstructs_well(model, scan):
    assert score_case(THEN, scan, {"model": OLD_FILES / model}) > good_enough(PSNR[f"{model}, {scan}"], 1.0)


def good_enough(then, margin):
    """Above 50 dB, the phase at which a run happens to stop moves the score by more than the margin."""
    return min(then, 50.0) - margin


@pytest.mark.parametrize("spec", MASKS)
def test_a_seed_draws_the_same_mask(spec):
    np.testing.assert_array_equal(loa_tf.draw_mask(spec, (40, 45), 3), THEN[f"mask-{spec}"], strict=True)


def test_a_seed_simulates_the_same_scan():
    kspace = loa_tf.simulate(THEN["truth-noisy"], "poisson:30", phase=True, noise=0.01, seed=1)
    assert distance(kspace, THEN["kspace-noisy"]) < 1e-5
