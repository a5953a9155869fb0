"""Scans with a narrow centre, and the warning for an image that may be worse than zero-filling."""

import runpy
import warnings

import numpy as np
import pytest

from loa_tf import reconstruct
from loa_tf.physics.coils.centre import middle
from loa_tf.recon.diagnostics.aliasing import is_too_sparse, overfill
from tests.scans import error, full_scan, lines

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shape", [(56, 64), (33, 47)])
def test_four_lines_give_the_true_maps_but_for_a_phase(shape):
    scan, mask = full_scan(shape, 1, 6, noise=0.002), lines(shape, 3, 4)
    maps = reconstruct(scan.kspace * mask, method="zero-filled", return_maps=True).maps[0, 0]
    assert np.abs((maps.conj() * scan.maps[0]).sum(0))[scan.truth[0] != 0].mean() > 0.995


@pytest.mark.parametrize("central", [4, 6])
def test_the_image_is_far_better_than_zero_filling(central):
    scan = full_scan((56, 64), 1, 8, noise=0.002)
    kspace = scan.kspace * lines((56, 64), 4, central)
    ours, plain = (np.abs(reconstruct(kspace, method=name).image) for name in ("learned", "zero-filled"))
    assert error(ours, np.abs(scan.truth)) < error(plain, np.abs(scan.truth)) / 4


def test_overfill_is_a_ratio_of_energies():
    mask = lines((32, 32), 3, 4)
    assert overfill(np.where(mask, 1, 1.5j)[None], mask) == pytest.approx(1.5**2, rel=1e-4)


def test_evenly_spaced_lines_need_coils_or_a_centre():
    assert is_too_sparse(lines((64, 64), 4, 8), 1) and is_too_sparse(lines((64, 64), 4, 8).T, 3)
    assert not is_too_sparse(lines((64, 64), 4, 8), 4) and not is_too_sparse(lines((64, 64), 4, 16), 1)
    assert not is_too_sparse(np.tile(np.random.default_rng(0).random(64) < 0.3, (64, 1)), 1)
    with pytest.warns(UserWarning, match="still aliased.*too few central lines"):
        reconstruct(full_scan((40, 48), 1).kspace * lines((40, 48), 4, 4))


@pytest.mark.parametrize(
    ("name", "step", "gains"), [("head_t1_8", 4, True), ("head_folded_8", 3, False), ("knee_1", 6, False)]
)
def test_a_real_scan_gains_much_or_draws_a_warning(raw, name, step, gains):
    rules, full = runpy.run_path(str(raw / "score.py")), middle(np.load(raw / f"{name}.npz")["kspace"], 96)
    kspace, truth = full * lines((96, 96), step, 4), rules["rss"](full)
    with warnings.catch_warnings(record=True, action="always") as warned:
        images = reconstruct(kspace[None]).image[0], rules["rss"](kspace)
    ours, plain = (rules["score"](image, truth, rules["support"](truth)) for image in images)
    assert (ours > plain + 10, not warned) == (gains, gains)
