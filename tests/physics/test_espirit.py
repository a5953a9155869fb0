"""Our ESPIRiT against SigPy's."""

import numpy as np
import pytest

import loa_tf
from loa_tf.physics.coils.centre import Centre
from loa_tf.physics.coils.espirit import GRID, pixel_matrices
from loa_tf.physics.fourier import fft2c
from loa_tf.settings.recipe import CoilConstants
from tests.reference import complex_normal
from tests.scans import full_scan, lines

pytestmark = pytest.mark.slow

SHAPE = (48, 48)
SCAN = full_scan(SHAPE, 1, 6, noise=0.002)
KSPACE, INSIDE = SCAN.kspace[0], SCAN.truth[0] != 0


@pytest.fixture(scope="module")
def theirs():
    """From a centre of 24, a kernel of 6 and a threshold of 0.02."""
    return (
        pytest.importorskip("sigpy.mri").app.EspiritCalib(KSPACE, 24, 0.02, 6, crop=0, show_pbar=False).run()
    )


def test_the_maps_are_the_same_but_for_a_phase(theirs):
    ours = loa_tf.coil_maps(KSPACE[None], lines(SHAPE, 3, 24))[0, 0]
    assert abs((ours.conj() * theirs).sum(0))[INSIDE].min() > 0.998


def test_the_operator_keeps_the_true_maps_and_drops_other_directions():
    noise = KSPACE[:, :4, :4].std()  # a corner holds nothing else
    matrices = pixel_matrices([Centre.of_grid(KSPACE)], noise, CoilConstants())
    places = (np.arange(GRID) * SHAPE[0] / GRID).round().astype(int)[::5]
    maps, inside = SCAN.maps[0][:, places[:, None], places], INSIDE[places[:, None], places]
    kept = np.einsum("ihw,hwij,jhw->hw", maps.conj(), matrices[::5, ::5], maps).real
    assert kept[inside].min() > 0.995 and np.linalg.eigvalsh(matrices[::5, ::5])[inside, 0].max() < 0.2


def test_two_noisy_coils_that_see_a_nearly_full_field_get_one_set():
    """Their calibration matrix has full rank, which leaves ESPIRiT no null space unless one is kept free."""
    rng = np.random.default_rng(0)
    y, x = np.mgrid[-1:1:96j, -1:1:96j]
    maps = np.stack([(1.2 + x) * np.exp(1j * y), (1.2 - x) * np.exp(-1j * x)])
    kspace = fft2c(maps * (np.hypot(x, y) < 0.97)) + 0.05 * complex_normal(rng, maps.shape)
    (ours,) = loa_tf.coil_maps(kspace[None])[0]
    assert np.median(abs((ours.conj() * maps).sum(0)) / np.linalg.norm(maps, axis=0)) > 0.99
