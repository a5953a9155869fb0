"""Raw files from scanners and other programs, against what was made of them independently."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from loa_tf.files import read_kspace
from tests.files.raw.signals import ifft

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(folder, name):
    if name.endswith(".dat"):
        pytest.importorskip("twixtools")
    return read_kspace(folder / name)


def picture(kspace):
    return np.linalg.norm(ifft(kspace), axis=0)


@pytest.mark.parametrize(
    ("name", "shape", "share", "voxel"),
    [
        ("ismrmrd_grappa2_1rep.h5", (1, 4, 256, 256), 142 / 256, (1, 1, 5)),
        ("ismrmrd_skyra_r3.h5", (1, 14, 192, 144), 68 / 144, (280 / 192, 210 / 144, 8)),
        ("mrireco_acqDataBrainSim100.h5", (1, 1, 256, 256), 1, None),
        ("philips_head.data", (2, 1, 256, 256), 232 * 230 / 256**2, None),
        ("twix_7t.dat", (1, 1, 256, 256), 428 / 512, (0.75, 0.75, 5)),
        ("twix_epi.dat", (1, 2, 80, 80), 1, (2.5, 2.5, 4)),
        ("twix_gre.dat", (1, 2, 160, 160), 1, (1.25, 1.25, 4)),
        ("twix_xa_brain.dat", (1, 16, 128, 128), 1, (2, 2, 3)),
    ],
)
def test_shape_sampling_and_centre(formats, name, shape, share, voxel):
    scan = read(formats, name)
    assert scan.kspace.shape == shape and scan.mask.mean() == pytest.approx(share)
    peak = np.unravel_index(np.linalg.norm(scan.kspace[0], axis=0).argmax(), shape[2:])
    assert_allclose(peak, np.floor_divide(shape[2:], 2), atol=2)
    if voxel:
        assert_allclose(np.linalg.norm(scan.geometry.affine[:3, :3], axis=0), voxel, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "made", "turn"),
    [("twix_gre.dat", "phantom_gre_2", np.conj), ("twix_xa_brain.dat", "head_gre_16", np.copy)],
)
def test_siemens_k_space(formats, raw, name, made, turn):
    """It is the conjugate of what is stored, but in a Pulseq scan, which has no orientation."""
    expected = ifft(turn(np.load(raw / f"{made}.npz")["kspace"]))[:, 1:]  # the two fields differ by a row
    assert_allclose(ifft(read(formats, name).kspace[0])[:, 1:], expected, atol=1e-5 * abs(expected).max())


def test_philips_is_the_mean_of_two_averages(formats, raw):
    """So it differs from the first by half their difference, which is noise of half the variance."""
    scan, first = read(formats, "philips_head.list"), np.load(raw / "head_noisy_1.npz")["kspace"]
    background = ifft(first)[:, :, :25]
    assert np.std(scan.kspace[0, :, 244:12:-1, 243:13:-1] - first) == pytest.approx(
        np.std(background) / 2**0.5, rel=0.1
    )


def test_echo_planar_shows_the_phantom_of_the_gradient_echo_scan(formats):
    planar = picture(read(formats, "twix_epi.dat").kspace[0])
    plain = picture(read(formats, "twix_gre.dat").kspace[0, :, 40:120, 40:120])
    assert np.corrcoef(planar.ravel(), plain.ravel())[0, 1] > 0.9
    ghost = np.r_[planar[5:13, -7:], planar[-11:-3, -7:]]
    assert ghost.mean() < 0.06 * np.median(planar[26:56, 16:31])
    gains = planar[:, 20:60].sum(axis=1) / plain[:, 20:60].sum(axis=1)
    assert gains[np.r_[8:14, 66:72]].mean() == pytest.approx(gains[34:46].mean(), rel=0.1)  # no dark edges


def test_siemens_directions_are_those_of_twixtools(formats):
    """Its image is that of the stored samples, which runs against ours."""
    path = formats / "twix_gre.dat"
    geometry = pytest.importorskip("twixtools").read_twix(str(path), verbose=False)[-1]["geometry"][0]
    affine = np.diag([-1, -1, 1, 1]) @ read_kspace(path).geometry.affine
    assert_allclose(
        affine[:3, :3] / (-1.25, -1.25, -4), geometry.prs_to_pcs() @ geometry.rps_to_prs(), atol=1e-5
    )
    assert_allclose((affine @ (80, 80, 0, 1))[:3], geometry.offset, atol=1e-3)


@pytest.mark.parametrize("name", ["twix_gre.dat", "ismrmrd_skyra_r3.h5"])
def test_the_scanner_and_the_exam(formats, name):
    exam = read(formats, name).geometry.exam
    assert {
        "Manufacturer": "SIEMENS",
        "ManufacturerModelName": "Skyra",
        "PatientPosition": "HFS",
    }.items() <= exam.items()
    assert exam["MagneticFieldStrength"] == pytest.approx(2.89362)
    assert exam["FrameOfReferenceUID"].startswith("1.3.12.2.1107.5.2.19.")
    assert exam["ProtocolName"] in ("gre", "SNR_R3")
