"""Samples and trajectories in array files, as different tools save them."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from loa_tf import InputError, draw_trajectory, read_image, read_kspace, simulate
from loa_tf.files import Volumes, read_reference
from tests.off_grid.signals import POINTS, SIDES, partitioned, scan_of
from tests.scans import error, run

KSPACE = scan_of(slices=5)[0]
COILS, COMPLEX = KSPACE[0], POINTS @ [1, 1j]


@pytest.fixture
def read(tmp_path):
    def read(options=None, **arrays):
        np.savez(tmp_path / "scan.npz", **{"kspace": COILS, "trajectory": POINTS} | arrays)
        return read_kspace(tmp_path / "scan.npz", **options or {})

    return read


def assert_is_the_scan(scan, kspace=KSPACE[:1]):
    assert scan.shape == SIDES
    assert_allclose(scan.trajectory, POINTS, atol=1e-4)
    assert_allclose(scan.kspace, kspace, atol=1e-4)


@pytest.mark.parametrize(
    ("factor", "unit"),
    [(1, "per field of view"), (1 / 32, "cycles per pixel"), (1 / 16, "the edge"), (np.pi / 16, "radians")],
)
def test_units_and_size_are_worked_out_and_reported(read, factor, unit):
    scan = read(trajectory=POINTS * factor, **{} if factor == 1 else {"shape": SIDES})
    assert_is_the_scan(scan)
    assert any(unit in note for note in scan.notes)


def test_spokes_tell_their_field_of_view_and_a_spiral_does_not(read):
    assert read(trajectory=POINTS / 32).shape == (64, 64)  # their samples are half a cycle apart
    spiral = draw_trajectory("spiral:4", SIDES)
    with pytest.raises(InputError, match="give `shape`"):
        read(kspace=scan_of(spiral)[0], trajectory=spiral / 32)


@pytest.mark.parametrize(
    "points",
    [COMPLEX, COMPLEX.T, POINTS.T, np.moveaxis(POINTS, -1, 0), np.dstack([POINTS, 0 * COMPLEX.real])],
)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_any_axis_order(read, points, order):
    assert_is_the_scan(read(kspace=COILS.transpose(order), trajectory=points))


def test_equal_lengths_are_told_apart_by_the_data(read):
    points = draw_trajectory("spokes:64", SIDES)
    kspace = scan_of(points)[0]
    for stored in (kspace[0], kspace[0].swapaxes(1, 2)):
        assert_array_equal(read(kspace=stored, trajectory=points).kspace, kspace)


def test_one_long_list_of_samples(read):
    points = draw_trajectory("spokes:70", SIDES)
    scan = read(kspace=scan_of(points)[0].reshape(4, -1), trajectory=points.reshape(-1, 2))
    assert scan.kspace.shape == (1, 4, 1, 70 * 64)


@pytest.mark.parametrize(
    "names", [{"k": COMPLEX.T / 32}, {"kx": POINTS[..., 0].T / 32, "ky": POINTS[..., 1].T / 32}]
)
def test_matlab(tmp_path, names):
    path = tmp_path / "scan.mat"
    savemat(path, {"kdata": COILS.T, "w": abs(COMPLEX.T), **names})
    assert_is_the_scan(read_kspace(path, trajectory=path, shape=SIDES))
    if "k" in names:
        assert_is_the_scan(read_kspace(path, shape=SIDES))


def test_cartesian_kspace_may_still_be_called_k(tmp_path):
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(scan_of()[1][0])))
    np.savez(tmp_path / "scan.npz", k=kspace, mask=np.ones(SIDES), trajectory="cartesian")
    assert read_kspace(tmp_path / "scan.npz").trajectory is None


def test_frames_have_their_own_trajectories(tmp_path):
    frames = COILS.reshape(4, 3, 7, 64).swapaxes(0, 1)
    np.savez(tmp_path / "scan.npz", kspace=frames, trajectory=POINTS.reshape(3, 7, 64, 2))
    scans = list(Volumes(tmp_path / "scan.npz"))
    assert_array_equal(np.concatenate([scan.kspace for scan in scans], 2), KSPACE[:1])
    assert_array_equal(np.concatenate([scan.trajectory for scan in scans]), POINTS)


def stacked(kz):
    return np.stack([np.dstack([POINTS, np.full(COMPLEX.shape, height)]) for height in kz])


def test_slices_and_stacks_of_stars(read):
    stack, points, order = partitioned(KSPACE), stacked(np.arange(-2, 3)), [3, 0, 4, 1, 2]
    assert_is_the_scan(read(kspace=KSPACE), KSPACE)
    assert_is_the_scan(read(kspace=stack, shape=(*SIDES, 5)), KSPACE)
    assert_is_the_scan(read({"axes": "xchw"}, kspace=stack), KSPACE)
    assert_is_the_scan(read(kspace=stack[order], trajectory=points[order] * [1, 1, 0.2]), KSPACE)
    spokes = stack.transpose(1, 2, 0, 3).reshape(4, -1, 64)  # all partitions of one angle, then the next
    assert_is_the_scan(read(kspace=spokes, trajectory=points.swapaxes(0, 1).reshape(-1, 64, 3)), KSPACE)


TURNED = stacked(range(-2, 3))
TURNED[0, ..., :2] *= -1


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"trajectory": POINTS[:20]}, "20x64 points, which does not fit k-space of 4x21x64"),
        ({"trajectory": POINTS + 16}, "strongest samples"),
        ({"trajectory": np.roll(POINTS, 32, 1)}, "strongest samples"),
        ({"trajectory": POINTS * np.nan}, "NaN"),
        ({"trajectory": POINTS * 1e30}, "no usual unit"),
        ({"trajectory": POINTS * 0}, "all zeros"),
        ({"trajectory": POINTS[..., 0]}, "2 or 3 coordinates"),
        ({"trajectory": POINTS * 100}, "far too few"),
        ({"trajectory": POINTS[..., [0, 1, 0]]}, "truly 3-D"),
        ({"shape": (16, 16)}, "needs an image of 32x32"),
        ({"shape": (32, 0)}, "shape must be"),
        ({"shape": (32, 32, 6)}, "no partitions"),
        ({"kspace": abs(COILS)}, "real numbers"),
        ({"kspace": KSPACE, "trajectory": TURNED}, "changes from partition to partition"),
        ({"kspace": KSPACE, "trajectory": stacked([-4, -1, 0, 1, 3])}, "partitions are missing"),
        ({"options": {"corner": "kspace"}}, "`corner`"),
    ],
)
def test_what_does_not_fit_is_refused(read, arrays, cause):
    with pytest.raises(InputError, match=cause):
        read(**arrays)


def test_it_is_never_taken_for_a_grid_in_silence(read, tmp_path):
    read()
    with pytest.raises(InputError, match="off the grid"):
        read_reference(tmp_path / "scan.npz")
    np.save(tmp_path / "bare.npy", COILS)
    with pytest.warns(UserWarning, match="give `trajectory`"):
        read_kspace(tmp_path / "bare.npy")
    with pytest.raises(InputError, match="no trajectory"):
        read_kspace(tmp_path / "bare.npy", shape=SIDES)


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_barts_files_give_barts_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = (
        "traj -r -G -x 64 -y 80 wide",
        "scale 0.5 wide t",
        "phantom -x 32 a",
        "circshift 1 2 a x",
        "nufft t x k",
    )
    for step in steps:
        subprocess.run(["bart", *step.split()], check=True, capture_output=True)
    run("reconstruct", "k.cfl", "--trajectory", "t.cfl", "--method", "sense", "-o", "y.cfl")
    subprocess.run(["bart", "nrmse", "-t", "0.3", "x", "y"], check=True, capture_output=True)
    scan, truth = read_kspace("k.cfl", trajectory="t"), read_image("x.cfl").data
    assert error(simulate(truth, trajectory=scan.trajectory), scan.kspace) < 0.01
