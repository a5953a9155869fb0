"""`fast=True`: fewer phases under the same guarantee, for nearly the same image."""

import numpy as np
import pytest

import loa_tf
from benchmarks import real_scans
from loa_tf.datasets.phantoms import beating_phantom, phantom
from loa_tf.reporting.metrics import psnr
from tests.release import OLD_FILES

SHAPE = (64, 72)
IMAGE = phantom(SHAPE, 8, "t2", 3)


def scan(truth, coils, mask="poisson:30", **options):
    kspace = loa_tf.simulate(truth, mask, coils=coils, phase=True, noise=0.01)
    return truth, {"kspace": kspace, **options}


def spokes():
    points = loa_tf.draw_trajectory("spokes:32", SHAPE)
    kspace = loa_tf.simulate(IMAGE[3:4], trajectory=points, coils=4, phase=True, noise=0.01)
    return IMAGE[3:4], {"kspace": kspace, "trajectory": points, "shape": SHAPE}


def cine():
    return scan(beating_phantom(SHAPE, 6), 4, loa_tf.draw_mask("cartesian:30", SHAPE, frames=6))


SCANS = {
    "one coil": lambda: scan(IMAGE[3:4], 1),
    "six coils": lambda: scan(IMAGE[3:4], 6),
    "the old model": lambda: scan(IMAGE[3:4], 6, model=str(OLD_FILES / "general-0.2.keras")),
    "total variation": lambda: scan(IMAGE[3:4], 6, method="tv"),
    "3-D": lambda: scan(IMAGE, 1, three_d=True),
    "spokes": spokes,
    "a cine": cine,
}


@pytest.mark.parametrize("name", SCANS)
def test_it_stops_sooner_and_loses_little(name):
    truth, arguments = SCANS[name]()
    usual, fast = (loa_tf.reconstruct(**arguments, fast=fast) for fast in (False, True))
    assert fast.trace.branch.shape[1] < usual.trace.branch.shape[1]
    assert np.all(np.diff(fast.trace.energy) <= 0)
    before, after = (
        psnr(r.image.reshape(-1, *SHAPE), truth.reshape(-1, *SHAPE)).mean() for r in (usual, fast)
    )
    assert after > before - 0.7


def test_the_papers_network_refuses_it():
    with pytest.raises(loa_tf.InputError, match="needs the general model"):
        loa_tf.reconstruct(**scan(IMAGE[:1], 1, model="t1")[1], fast=True)


@pytest.mark.slow
def test_on_real_scans_it_is_as_good_as_general_0_2(raw):
    gains = [
        case.psnr(loa_tf.reconstruct(case.kspace, case.mask, fast=True).image[0])
        - case.psnr(loa_tf.reconstruct(case.kspace, case.mask, str(OLD_FILES / "general-0.2.keras")).image[0])
        for case in real_scans.cases(raw)
    ]
    assert np.mean(gains) >= 0
