"""The warning for an image that does not explain its measurements."""

import runpy
import warnings
from dataclasses import replace

import numpy as np
import pytest

from loa_tf import read_kspace, reconstruct
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.diagnostics.misfit import beyond_noise
from tests.release import OLD_FILES
from tests.scans import full_scan, lines

SHAPE = (56, 64)
SCAN, MASK = full_scan(SHAPE, 1, 6, noise=0.01), lines(SHAPE, 2, 20)
KSPACE, COLUMN = SCAN.kspace, np.arange(SHAPE[1])
OTHER_SLICES = fft2c(
    np.stack([np.roll(coil[:: (-1) ** n], 9 * n, 1) for n, coil in enumerate(ifft2c(KSPACE[0]))])
)
RUINED = {
    "maps of other coils": (KSPACE, {"maps": np.roll(SCAN.maps, 1, 1)}),
    "maps upside down": (KSPACE, {"maps": SCAN.maps[:, :, ::-1]}),
    "conjugate maps": (KSPACE, {"maps": SCAN.maps.conj()}),
    "one virtual coil": (KSPACE, {"virtual_coils": 1}),
    "slices as coils": (OTHER_SLICES[None], {}),
    "far off centre": (np.roll(KSPACE, 18, 2), {}),
    "a spike": (
        KSPACE + np.abs(KSPACE).max() * np.outer(np.arange(56) == 5, COLUMN == 36),
        {"correct": False},
    ),
    "reversed lines": (np.where(COLUMN % 4 == 0, np.roll(KSPACE[:, :, ::-1], 2, 2), KSPACE), {}),
    "two slices at once": (KSPACE + np.roll(KSPACE, 2, 1)[:, :, ::-1] * (-1) ** COLUMN, {}),
}


@pytest.mark.parametrize("fault", RUINED)
def test_a_ruined_image_is_reported(fault):
    kspace, options = RUINED[fault]
    with pytest.warns(UserWarning, match="does not explain the measurements.*Likely causes"):
        reconstruct(kspace * MASK, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
@pytest.mark.parametrize("model", ["general", str(OLD_FILES / "scanner.keras")])
def test_noise_is_no_misfit(noise, model):
    reconstruct(full_scan(SHAPE, 1, 4, noise=noise).kspace * MASK, model=model)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["general", str(OLD_FILES / "scanner.keras")])
@pytest.mark.parametrize("correlation", [0, 0.3])
def test_a_slice_of_noise_has_no_ghost_and_no_fold(model, correlation):
    noise = np.random.default_rng(0).normal(0, 0.05, (*KSPACE.shape, 2)).view(complex)[..., 0]
    noise += correlation * noise.sum(1, keepdims=True)
    for kspace in (noise, np.concatenate([KSPACE + noise, noise[..., ::-1]])):
        assert "second set" not in " ".join(reconstruct(kspace * MASK, model=model).notes)


def test_only_what_is_beyond_the_noise_counts():
    noise = np.random.default_rng(0).standard_normal((2, 4000, 2)).view(complex)[..., 0]
    radius, signal = np.linspace(0, 1, 4000), np.zeros((2, 4000))
    signal[:, :10] = 1000
    assert beyond_noise(noise, radius) == 0
    assert beyond_noise(noise + signal / 2, radius) == pytest.approx(500 * 20**0.5, rel=0.01)


def test_it_is_silent_on_real_scans(raw):
    masks = runpy.run_path(str(raw / "score.py"))["masks"]
    for path in raw.glob("*.npz"):
        kspace = np.load(path)["kspace"]
        with warnings.catch_warnings(action="error"):
            for mask in (masks(*kspace.shape)["lines"], True):
                reconstruct((kspace * mask)[None])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["sense", "tv"])
def test_a_fold_is_no_ghost_to_the_classical_methods(raw, method):
    kspace = np.load(raw / "head_folded_8.npz")["kspace"]
    mask = runpy.run_path(str(raw / "score.py"))["masks"](*kspace.shape)["lines"]
    assert "second set" in " ".join(reconstruct((kspace * mask)[None], method=method).notes)


@pytest.mark.filterwarnings("error")
def test_real_spokes_may_disagree_but_not_as_shuffled_ones_do(raw):
    scan = read_kspace(raw / "off-grid" / "heart_radial_12.npz")
    reconstruct(scan, phases=8, virtual_coils=6)
    with pytest.warns(UserWarning, match="the trajectory is not this scan's"):
        shuffled = np.random.default_rng(0).permutation(scan.trajectory)
        reconstruct(replace(scan, trajectory=shuffled), phases=8, virtual_coils=6)
