import numpy as np
import pytest

from benchmarks import bart as baseline
from benchmarks import quality
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.reporting.metrics import psnr
from tests.scans import error, full_scan, total_variation_model

SHAPE = (32, 40)


def test_bart_is_given_the_same_problem(bart):
    scan = full_scan(SHAPE, 1, 3)
    assert error(baseline.pics(500 * scan.kspace[0], scan.maps, "-l2 -r 0"), 500 * abs(scan.truth[0])) < 1e-3


def test_the_rows_of_a_case(bart, tmp_path, monkeypatch):
    monkeypatch.setattr(baseline, "CACHE", tmp_path)
    scan, mask, model = (
        full_scan(SHAPE, 1, noise=0.03),
        draw_mask("radial:40", SHAPE),
        total_variation_model(),
    )
    case = quality.Case("phantom", "radial:40", scan.kspace * mask, mask, scan.truth)
    row = quality.beside_bart(case, model)
    assert row["BART TV"] > row["zero-filled"] + 3
    assert row["model"] == psnr(reconstruct(case.kspace, mask, model).image, scan.truth).item()
    assert row["lead"] == row["model"] - max(row["BART TV"], row["BART wavelet"])
    longer = quality.by_phases(case, model)
    image = reconstruct(case.kspace, mask, model, phases=2 * model.phases).image
    assert (longer["phases"], longer["model"]) == (model.phases, row["model"])
    assert longer["2 times"] == psnr(image, scan.truth).item() != row["model"]

    fitted = quality.adapted(case, model)
    best = max(case.score_at(model, weight) for weight in np.geomspace(0.01, 1, 30))
    held_out = psnr(reconstruct(case.kspace, mask, model, adapt=True).image, scan.truth).item()
    assert (fitted["supervised"], fitted["gap"]) == pytest.approx((best, best - held_out), abs=0.1)

    monkeypatch.setattr(baseline, "pics", None)  # a second run takes every score from the cache
    assert quality.beside_bart(case, model) == row
