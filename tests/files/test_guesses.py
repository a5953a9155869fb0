"""Each guess mends its fault, says so, can be turned off, and leaves a clean scan alone."""

import runpy
import warnings

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from loa_tf._support.errors import InputError
from loa_tf.files import Geometry, Scan, read_kspace, read_maps, read_reference, write_kspace
from loa_tf.files.guesses.kinds import looks_like_coils
from loa_tf.files.sampling import checked_scan, measured_points
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from tests.scans import full_scan, head, lines

pytestmark = pytest.mark.filterwarnings("error")
SHAPES = [(64, 64), (45, 71)]


def scan(shape, coils=4, slices=2):
    return full_scan(shape, slices, coils, noise=0.005).kspace.astype(np.complex64)


def under_one_array(slices):
    """Slices that share the maps of 4 coils."""
    return fft2c(head((64, 64), slices)[:, None] * full_scan((64, 64), 1, 4).maps).astype(np.complex64)


def round_trip(kspace, dtype=np.complex64):
    return fft2c(ifft2c(kspace.astype(dtype))).astype(dtype)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("shift", [(8, 0), (-5, 0), (0, 7), (11, -13), (20, 0), (0, -27)])
@pytest.mark.parametrize("coils", [1, 4])
def test_a_peak_off_the_centre(saved, shape, shift, coils):
    warnings.filterwarnings("ignore", ".*its peak was far")
    clean = fft2c(abs(ifft2c(scan(shape, coils)))).astype(np.complex64) * lines(shape)
    path = saved(np.roll(clean, shift, (2, 3)))
    found = read_kspace(path)
    assert_array_equal(found.kspace, clean)
    assert 'corner="none"' in found.notes[-1]
    for options in ({"corner": "none"}, {"guess": False}):
        assert_array_equal(read_kspace(path, **options).kspace, np.load(path))


def test_the_mask_follows_the_peak(tmp_path):
    mask = draw_mask("poisson:40", (64, 64))
    clean = fft2c(head((64, 64))).astype(np.complex64) * mask
    moved, moved_mask = (np.roll(array, (9, -6), (-2, -1)) for array in (clean, mask))
    np.savez(tmp_path / "k.npz", kspace=moved, mask=moved_mask)
    found = read_kspace(tmp_path / "k.npz")
    assert_array_equal(found.mask, mask)
    with pytest.warns(UserWarning, match="only when moved"):
        assert_array_equal(measured_points(found, moved_mask)[0], mask)


def test_a_spike_is_not_the_echo(saved):
    kspace = scan((64, 64))
    kspace[:, :, 10, 50] = 3 * abs(kspace).max()
    assert_array_equal(read_kspace(saved(kspace)).kspace, kspace)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("axes", "edges"), [(2, "top and bottom"), (3, "left and right"), ((2, 3), "corners")]
)
@pytest.mark.parametrize("step", [1, 3])
def test_an_image_split_by_half_the_field(saved, shape, axes, edges, step):
    full, mask = scan(shape), lines(shape, step, 16)
    path = saved(fft2c(np.fft.fftshift(ifft2c(full), axes)) * mask)
    with pytest.warns(UserWarning, match='moved by half the field .* `corner="none"`'):
        found = read_kspace(path)
    assert_allclose(found.kspace, full * mask, atol=1e-5)
    assert edges in found.notes[-1]
    assert_allclose(read_kspace(path, corner="none").kspace, np.load(path), atol=1e-6)


def test_maps_follow_a_split_image(saved):
    made = full_scan((64, 64), 1, 4)
    with pytest.warns(UserWarning, match="its image was moved"):
        found = read_kspace(saved(fft2c(np.fft.fftshift(ifft2c(made.kspace), 3))))
    assert_allclose(read_maps(saved(made.maps), found), made.maps)
    with pytest.warns(UserWarning, match="moved by half the field"):
        assert_allclose(read_maps(saved(np.fft.fftshift(made.maps, 3)), found), made.maps)


@pytest.mark.parametrize("columns", [np.r_[:24], np.r_[4:24, 40:60]], ids=["at one edge", "two legs"])
def test_an_object_beside_the_centre_stays(saved, columns):
    image = np.zeros((64, 64))
    image[12:52, columns] = 1
    kspace = (fft2c(image) + 1e-3 * np.random.default_rng(0).normal(size=(64, 64))).astype(np.complex64)
    assert_array_equal(read_kspace(saved(kspace)).kspace[0, 0], kspace)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat", ".cfl", ".nii"])
@pytest.mark.parametrize("axes", [2, 3, (2, 3)])
def test_no_guess_moves_an_image_whose_place_is_stated(tmp_path, suffix, axes):
    legs = np.roll(fft2c(np.fft.fftshift(ifft2c(scan((64, 64))), axes)), 4, 2).astype(np.complex64)
    write_kspace(tmp_path / f"k{suffix}", Scan(legs, geometry=Geometry(np.eye(4)[[1, 0, 2, 3]])))
    found = read_kspace(tmp_path / f"k{suffix}")
    assert_array_equal(found.kspace, legs)
    assert "stays as the file states" in found.notes[-1]


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("scale", [1e-7, 1e9])
@pytest.mark.parametrize("mask", [draw_mask("poisson:30", (45, 71)), lines((45, 71), 3), np.arange(71) > 20])
def test_rounding_errors_in_the_gaps(saved, dtype, scale, mask):
    stored = round_trip(scale * scan((45, 71)) * mask, dtype)
    expected = np.broadcast_to(mask, (2, 45, 71))
    found = read_kspace(saved(stored))
    assert_array_equal(measured_points(found), expected)
    assert "rounding errors" in found.notes[-1]
    assert measured_points(read_kspace(saved(stored), guess=False)).mean() > 0.95
    with pytest.warns(UserWarning, match="rounding errors"):
        assert_array_equal(measured_points(checked_scan(stored)), expected)


def test_a_signal_that_fades_into_rounding_errors_has_no_gaps(saved):
    y, x = np.mgrid[-32:32, -32:32]
    kspace = fft2c(np.exp(-(x**2 + y**2) / 20).astype(np.complex64))
    assert len(read_kspace(saved(kspace)).notes) == 1


@pytest.mark.parametrize("coils", [1, 4])
def test_an_image_is_not_taken_for_kspace_in_silence(saved, coils):
    image = ifft2c(scan((45, 71), coils))
    with pytest.warns(UserWarning, match="array.npy looks like an image"):
        assert_array_equal(read_kspace(saved(image)).kspace, image)
    with pytest.raises(InputError, match="real numbers"):
        read_kspace(saved(head(slices=2)))


def test_pure_noise_sets_off_no_guess(saved):
    for seed in range(5):
        noise = np.random.default_rng(seed).standard_normal((32, 64), np.float32).view(np.complex64)
        assert len(read_kspace(saved(noise)).notes) == 1


@pytest.mark.parametrize(("slices", "order"), [(1, "chw"), (3, "cshw")])
def test_coils_are_not_taken_for_slices_in_silence(saved, slices, order):
    kspace = under_one_array(slices) * lines((64, 64), 3, 20)
    path = saved(kspace.swapaxes(0, 1).squeeze())
    assert f'read as `axes="{order}"`' in (found := read_kspace(path)).notes[0]
    assert_array_equal(found.kspace, kspace)


def test_five_axes_with_one_of_length_one(saved):
    kspace = under_one_array(3)
    assert_array_equal(read_kspace(saved(kspace[:, :, None])).kspace, kspace)
    frames = kspace.swapaxes(0, 1)[:, :, None]
    assert_array_equal(read_kspace(saved(frames), volume=2).kspace, frames[2])


def test_slices_are_not_taken_for_coils(tmp_path):
    scipy.io.savemat(tmp_path / "k.mat", {"k": scan((64, 64), 1, 4)[:, 0].transpose(1, 2, 0)})
    with pytest.raises(InputError, match='`axes="hwc"`, `axes="hws"`'):
        read_kspace(tmp_path / "k.mat")


def test_real_slices_are_not_taken_for_coils(anatomy):
    for path in anatomy.glob("*.nii.gz"):
        slices = read_reference(path)
        for chosen in (slices[:4], slices[::2], slices[[0, len(slices) // 2]]):
            assert not looks_like_coils(fft2c(chosen)), path.name


def test_no_guess_fires_on_a_real_scan(raw, saved):
    masks = runpy.run_path(str(raw / "score.py"))["masks"]
    for path in raw.glob("*.npz"):
        full = np.load(path)["kspace"][None]
        assert full.shape[1] == 1 or looks_like_coils(full[0]), path.name
        for mask in (np.ones(full.shape[2:], bool), *masks(*full.shape[1:]).values()):
            kspace = (full * mask).astype(np.complex64)
            found = read_kspace(saved(kspace))
            assert len(found.notes) == 1, (path.name, found.notes)
            for given in (found, checked_scan(kspace)):
                assert_array_equal(given.kspace, kspace)
                assert_array_equal(measured_points(given, mask)[0], mask)
                assert_array_equal(measured_points(given), kspace.any(axis=1))


def test_faults_put_into_real_scans_are_mended(raw, saved):
    masks = runpy.run_path(str(raw / "score.py"))["masks"]
    for name in ("head_t1_8", "head_gre_16", "knee_1", "head_noisy_1", "phantom_gre_2"):
        full = np.load(raw / f"{name}.npz")["kspace"][None]
        for mask in masks(*full.shape[1:]).values():
            clean = (full * mask).astype(np.complex64)
            picture = abs(ifft2c(clean))
            found = read_kspace(saved(np.roll(clean, (9, -14), (2, 3)))).kspace[0, 0]
            peak = np.unravel_index(abs(found).argmax(), found.shape)
            assert_allclose(peak, np.array(found.shape) // 2, atol=3, err_msg=name)
            with pytest.warns(UserWarning, match="its image was moved"):
                found = read_kspace(saved(clean * np.resize([1, -1], clean.shape[3]))).kspace
            assert_allclose(abs(ifft2c(found)), picture, atol=1e-5 * picture.max(), err_msg=name)
            assert not (measured_points(read_kspace(saved(round_trip(clean)))) & ~mask).any(), name


@pytest.mark.parametrize("kept", [np.s_[..., :36], np.s_[..., 16:], np.s_[..., :40, :], np.s_[..., 24:, :48]])
def test_a_partial_scan_without_its_zeros_is_padded(saved, kept):
    full, expected = (
        fft2c(abs(ifft2c(scan((64, 64))))).astype(np.complex64),
        np.zeros((2, 4, 64, 64), complex),
    )
    expected[kept] = full[kept]
    found = read_kspace(saved(full[kept]))
    assert_array_equal(found.kspace, expected)
    assert "partial Fourier" in found.notes[-1]


@pytest.mark.parametrize("order", ["shwc", "hwsc", "hwcs", "cshw", "hwc"])
def test_the_one_order_that_fits_is_taken(saved, order):
    kspace = under_one_array(3 if "s" in order else 1)[..., 8:56] * lines((64, 48), 3, 20)
    assert_array_equal(read_kspace(saved(np.einsum(f"schw->{order}", kspace))).kspace, kspace)


def test_the_refusal_lists_only_the_orders_that_fit(tmp_path):
    masks = np.stack([draw_mask("cartesian:35", (64, 64), seed) for seed in range(3)])
    scipy.io.savemat(tmp_path / "k.mat", {"k": (scan((64, 64), 1, 3)[:, 0] * masks).transpose(1, 2, 0)})
    with pytest.raises(InputError, match='one of `axes="hws"`, `axes="hwv"`, where'):
        read_kspace(tmp_path / "k.mat")


def test_noise_with_an_offset_is_no_image_and_zeros_are_named(saved):
    noise = np.random.default_rng(0).standard_normal((32, 64), np.float32).view(np.complex64)
    assert len(read_kspace(saved(noise + 3)).notes) == 1
    with pytest.warns(UserWarning, match="holds only zeros"):
        read_kspace(saved(0 * noise))


@pytest.mark.parametrize("is_noise", [False, True])
@pytest.mark.parametrize("gap", [np.s_[:8], np.s_[-8:]])
def test_a_partial_echo_in_3d_is_filled_where_the_phase_allows(saved, gap, is_noise):
    image = head((24, 20), 32) * (abs(np.arange(32) - 15) < 9)[:, None, None] * np.exp(0.7j)
    image = image + is_noise * np.random.default_rng(0).normal(size=(32, 24, 20, 2)) @ [1, 1j]
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))
    lost = np.linalg.norm(kspace[gap])
    kspace[gap] = 0
    found = read_kspace(saved(kspace), axes="xhw", guess=False).kspace[:, 0]
    assert np.linalg.norm(ifft2c(found) - image) < (1.01 if is_noise else 0.55) * lost


def test_an_axis_for_one_coil_keeps_slices_apart(saved):
    kspace = under_one_array(1).swapaxes(0, 1)
    with pytest.warns(UserWarning, match="4 slices look like coils"):
        assert_array_equal(read_kspace(saved(kspace)).kspace, kspace)
