"""Our ESPIRiT against SigPy's."""

import numpy as np
import pytest

from loa_tf.physics.coils.espirit import COARSE, FINE, centre, espirit, pixel_matrices
from loa_tf.physics.fourier import fft2c
from tests.reference import complex_normal
from tests.scans import full_scan, lines

pytestmark = pytest.mark.slow

SHAPE = (48, 48)
SCAN = full_scan(SHAPE, 1, 6, noise=0.002)
KSPACE, INSIDE = SCAN.kspace[0], SCAN.truth[0] != 0


@pytest.fixture(scope="module")
def theirs():
    """Maps and eigenvalues, from a centre of 24, a kernel of 6 and a threshold of 0.02."""
    app = pytest.importorskip("sigpy.mri").app
    maps, values = app.EspiritCalib(
        KSPACE, 24, 0.02, 6, crop=0, output_eigenvalue=True, show_pbar=False
    ).run()
    return maps, values.reshape(SHAPE)


def test_the_operator_has_the_same_first_eigenpair(theirs):
    values, vectors = np.linalg.eigh(pixel_matrices(centre(KSPACE, 24).astype(complex), 6, 0.02, 48))
    np.testing.assert_allclose(values[INSIDE, -1], theirs[1][INSIDE], atol=1e-4)
    assert abs(np.einsum("hwc,chw->hw", vectors[..., -1].conj(), theirs[0]))[INSIDE].min() > 1 - 1e-4


@pytest.mark.parametrize("fineness", [COARSE, FINE], ids=["coarse", "fine"])
def test_the_maps_are_the_same_but_for_a_phase(theirs, fineness):
    mask = lines(SHAPE, 3, 24)
    (ours,) = espirit(KSPACE * mask, mask, fineness)
    assert abs((ours.conj() * theirs[0]).sum(0))[INSIDE].min() > 0.998


def test_two_noisy_coils_that_see_a_nearly_full_field_get_one_set():
    """Their calibration matrix has full rank, which leaves ESPIRiT no null space unless one is kept free."""
    rng = np.random.default_rng(0)
    y, x = np.mgrid[-1:1:96j, -1:1:96j]
    maps = np.stack([(1.2 + x) * np.exp(1j * y), (1.2 - x) * np.exp(-1j * x)])
    kspace = fft2c(maps * (np.hypot(x, y) < 0.97)) + 0.05 * complex_normal(rng, maps.shape)
    (ours,) = espirit(kspace, np.ones(x.shape, bool), FINE)
    assert np.median(abs((ours.conj() * maps).sum(0)) / np.linalg.norm(maps, axis=0)) > 0.99
