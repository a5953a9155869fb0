"""Arrays of 3-D k-space are told from stacks of slices, in every format that holds arrays."""

import h5py
import nibabel as nib
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from loa_tf import InputError, read_kspace
from loa_tf.files.guesses.encoding import is_3d, peak_of, spectral_axes
from loa_tf.physics.fourier import fft2c
from tests.scans import full_scan, run

SHAPE = (36, 24, 20)
GRID = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")
SPACE = (1, 2, 3)


def frequency_axes(array):
    axes = spectral_axes(array, peak := peak_of(array))
    return axes if is_3d(array, peak, axes) else []


def ball(radius, centre=(0, 0, 0)):
    return np.linalg.norm([axis - at for axis, at in zip(GRID, centre, strict=True)], axis=0) < radius


def noise(shape):
    return 1e-3 * np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def spectrum(images, axes=SPACE):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


COILS = np.stack([np.exp((1 + 1j) * sign * axis) for axis in GRID[1:] for sign in (1, -1)])
IMAGES = COILS * (ball(0.8) + ball(0.3, (0.3, 0.2, 0))) + noise(COILS.shape)
MASK = (np.random.default_rng(0).random(SHAPE[1:]) < 0.5) | (np.hypot(*GRID[1:])[0] < 0.4)
KSPACE = (spectrum(IMAGES) * MASK).astype(np.complex64)  # coils, readout, rows, columns
PLANES = (fft2c(IMAGES) * MASK).swapaxes(0, 1)


def save(path, array, **beside):
    if path.suffix == ".npy":
        np.save(path, array)
    elif path.suffix == ".npz":
        np.savez(path, kspace=array, **beside)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"kspace": array})
    elif path.suffix == ".cfl":
        path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
        array.T.tofile(path)
    else:
        with h5py.File(path, "w") as file:
            file["kspace"] = array
    return path


@pytest.mark.parametrize(
    ("suffix", "order"),
    [
        (".npy", "cxhw"),
        (".npy", "xchw"),
        (".npy", "chwx"),
        (".npz", "xhwc"),
        (".h5", "chxw"),
        (".mat", "xhwc"),
        (".cfl", "xhwc"),
        (".cfl", "hwxc"),
    ],
)
def test_the_readout_and_the_coils_are_found(tmp_path, suffix, order):
    scan = read_kspace(save(tmp_path / f"k{suffix}", np.einsum(f"cxhw->{order}", KSPACE)))
    assert_allclose(scan.kspace, PLANES, atol=1e-4)
    assert f'axes="{order}"' in scan.notes[0]


def test_one_coil_and_the_way_to_decline(tmp_path):
    path = save(tmp_path / "k.npy", KSPACE[0])
    assert_allclose(read_kspace(path).kspace, PLANES[:, :1], atol=1e-4)
    assert_array_equal(read_kspace(path, guess=False).kspace[:, 0], KSPACE[0])
    assert_array_equal(read_kspace(path, axes="shw").kspace[:, 0], KSPACE[0])


def test_echoes_of_one_coil_in_bart_are_volumes(tmp_path):
    path = save(tmp_path / "k.cfl", np.moveaxis(KSPACE[:2], 0, -1).reshape(*SHAPE, 1, 1, 2))
    assert_allclose(read_kspace(path, volume=1).kspace, PLANES[:, 1:2], atol=1e-4)


def test_a_partial_echo_under_a_mask_of_three_axes_loses_no_slice(tmp_path):
    mask = MASK & (np.arange(SHAPE[0]) >= 8)[:, None, None]
    scan = read_kspace(save(tmp_path / "k.npz", KSPACE * mask, mask=mask))
    assert_array_equal(scan.mask, MASK)
    assert "from the other side" in scan.notes[1]


def test_a_plain_fft_of_a_volume_comes_back_in_one_piece(tmp_path):
    volume = np.pad(ball(0.8) + ball(0.3, (0.3, 0.2, 0)).astype(float), [(0, 0), (4, 4), (6, 6)])
    save(tmp_path / "k.npy", np.fft.fftn(volume, norm="ortho"))
    run("reconstruct", tmp_path / "k.npy", "--method", "zero-filled", "-o", tmp_path / "x.npy")
    assert_allclose(np.abs(np.load(tmp_path / "x.npy")), volume, atol=1e-4)


def test_a_readout_with_gaps_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="not the readout"):
        read_kspace(save(tmp_path / "k.npy", KSPACE), axes="chxw")
    scattered = (np.random.default_rng(0).random(SHAPE) < 0.5) | ball(0.3)
    with pytest.raises(InputError, match="gaps along all three"):
        read_kspace(save(tmp_path / "k.npy", spectrum(IMAGES) * scattered))


@pytest.mark.parametrize("suffix", [".nii", ".npz"])
def test_a_nifti_file_keeps_its_geometry_whichever_axis_is_the_readout(tmp_path, suffix):
    affine = np.array([[1.0, 0, 0, 5], [0, 2, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]])
    nib.Nifti1Image(KSPACE[0], affine).to_filename(tmp_path / "k.nii")
    run("reconstruct", tmp_path / "k.nii", "--method", "zero-filled", "-o", tmp_path / f"x{suffix}")
    if suffix == ".nii":
        image = nib.load(tmp_path / "x.nii")
        assert image.shape == SHAPE and np.array_equal(image.affine, affine)
    else:  # its affine goes by rows, columns and slices
        assert_array_equal(np.load(tmp_path / "x.npz")["affine"], affine[:, [1, 2, 0, 3]])


def test_slices_and_coils_are_never_taken_for_a_frequency():
    stacks = [PLANES, PLANES[:, 0], full_scan((32, 32), 9, 8).kspace, noise((8, 8, 8))]
    stacks += [
        fft2c(ball(radius) + noise(SHAPE)) for radius in (0.1, 0.15, 0.25, 0.4)
    ]  # few slices hold them
    one_strong_coil = np.where(np.arange(8) == 4, 1, 0.05)[:, None, None]
    stacks += [one_strong_coil * full_scan((48, 48), slices, 8).kspace for slices in (1, 3)]
    assert [frequency_axes(stack) for stack in stacks] == [[]] * len(stacks)
