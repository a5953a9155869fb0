"""Files with several frames: their masks, their times, their pictures, and guesses that see all of them."""

import numpy as np
import PIL.Image
import PIL.ImageSequence
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from loa_tf._support.errors import InputError
from loa_tf.files import (
    Geometry,
    Image,
    Scan,
    Timing,
    Volumes,
    read_images,
    read_kspace,
    read_masks,
    write_image,
    write_kspace,
    write_mask,
    write_phase,
)
from loa_tf.physics.fourier import AXES, fft2c, ifft2c
from tests.scans import full_scan, head

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = (48, 40)


def combs(frames, step, centre=0, shape=SHAPE):
    """Masks whose comb moves on by a line a frame, from beside zero frequency."""
    offset = np.arange(shape[1]) - shape[1] // 2
    lines = [((offset - n - 1) % step == 0) | (abs(offset + 0.5) < centre / 2) for n in range(frames)]
    return np.repeat(np.array(lines)[:, None], shape[0], axis=1)


def echoes(frames, coils=4, turn=0.0, shape=SHAPE):
    """k-space (frames, 1, coils, H, W) that fades, and whose phase turns."""
    weights = np.exp((1j * turn - 0.05) * np.arange(frames)).reshape(-1, 1, 1, 1, 1)
    return (full_scan(shape, 1, coils, noise=0.005).kspace * weights).astype(np.complex64)


def read_all(path, **options):
    return np.stack([scan.kspace for scan in Volumes(path, **options)])


@pytest.mark.parametrize("centre", [0, 4])
@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize(("frames", "step"), [(2, 2), (3, 3), (8, 4), (10, 5), (16, 8), (36, 6)])
def test_interleaved_frames_set_off_no_guess(saved, frames, step, coils, centre):
    for turn in (0, np.pi):
        kspace = echoes(frames, coils, turn) * combs(frames, step, centre)[:, None, None]
        volumes = Volumes(saved(kspace))
        assert_array_equal([scan.kspace for scan in volumes], kspace)
        assert len(volumes.first.notes) == 1


def test_interleaved_frames_from_an_unshifted_transform(saved):
    full, masks = echoes(8), combs(8, 4)[:, None, None]
    stored = np.fft.fft2(ifft2c(full), norm="ortho") * np.fft.ifftshift(masks, AXES)
    assert_allclose(read_all(saved(stored)), full * masks, atol=1e-5)


def test_a_volume_read_alone_is_moved_as_the_others_are(saved):
    centred = fft2c(abs(ifft2c(echoes(4))))
    path = saved(np.stack([np.roll(echo, 2 * n, -2) for n, echo in enumerate(centred)]))
    assert_array_equal([read_kspace(path, volume=n).kspace for n in range(4)], read_all(path))


@pytest.mark.parametrize(("coils", "axes"), [(1, "vhw"), (4, "vchw")])
def test_interleaved_frames_are_not_taken_for_slices_in_silence(saved, coils, axes):
    path = saved((echoes(8, coils) * combs(8, 4)[:, None, None]).squeeze())
    assert len(volumes := Volumes(path)) == 8 and f'read as `axes="{axes}"`' in volumes.first.notes[0]


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".cfl", ".mat", ".nii"])
@pytest.mark.parametrize(("frames", "shape"), [(3, SHAPE), (4, SHAPE), (12, (12, 12))])
def test_masks_come_back_for_each_frame(tmp_path, suffix, frames, shape):
    masks = combs(frames, 4, shape=shape)
    write_mask(tmp_path / f"m{suffix}", masks)
    assert_array_equal(read_masks(tmp_path / f"m{suffix}", shape, frames), masks)


@pytest.mark.parametrize("frames", [3, 4, 8])
def test_masks_of_frames_as_people_save_them(tmp_path, saved, frames):
    masks = combs(frames, 4, 2)
    lines = masks[:, 0]
    for array in (
        lines,
        lines.T,
        lines[:, None, None],
        np.stack([masks] * 2, 1),
        255 * masks.transpose(1, 2, 0),
    ):
        assert_array_equal(read_masks(saved(array), SHAPE, frames), masks)
    scipy.io.savemat(tmp_path / "m.mat", {"pattern": masks.transpose(1, 2, 0)})
    assert_array_equal(read_masks(tmp_path / "m.mat", SHAPE, frames), masks)
    one = combs(1, 4, 8)
    for array in (one[0], one[0, 0], one.repeat(frames, 0), np.dstack([*one.repeat(3, 0), one[0] | True])):
        assert_array_equal(read_masks(saved(array), SHAPE, frames), one)
    with pytest.raises(InputError, match="array.npy: .* for each of 5 frames"):
        read_masks(saved(masks), SHAPE, 5)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat", ".cfl", ".npy"])
@pytest.mark.parametrize(("coils", "is_full"), [(1, False), (4, False), (4, True)])
def test_frames_come_back_with_their_own_masks(tmp_path, suffix, coils, is_full):
    masks = combs(4, 4)
    kspace = echoes(4, coils) * (is_full | masks[:, None, None])
    write_kspace(tmp_path / f"k{suffix}", [Scan(*pair) for pair in zip(kspace, masks, strict=True)])
    assert_array_equal(read_all(tmp_path / f"k{suffix}"), kspace)
    if suffix not in (".cfl", ".npy"):
        assert_array_equal([scan.mask.squeeze() for scan in Volumes(tmp_path / f"k{suffix}")], masks)


def cine(frames=6, slices=2, step=40.0):
    """A spot in the last slice moves down by a row a frame."""
    data = np.stack([0.5 * head(SHAPE, slices)] * frames)
    for n in range(frames):
        data[n, -1, 20 + n, 8:12] = 1
    timings = [Timing(frame_time=n * step, varies=("phase",)) for n in range(frames)]
    return data, [Image(frame, Geometry(timing=timing)) for frame, timing in zip(data, timings, strict=True)]


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat", ".cfl", ".nii.gz", ".dcm"])
def test_all_volumes_of_an_image(tmp_path, suffix):
    data, images = cine()
    write_image(tmp_path / f"cine{suffix}", images)
    assert_allclose([image.data for image in read_images(tmp_path / f"cine{suffix}")], data, atol=1e-4)


def test_a_film_has_each_frame_at_the_pace_of_the_heart(tmp_path):
    data, images = cine()
    write_image(tmp_path / "cine.gif", images)
    with PIL.Image.open(tmp_path / "cine.gif") as film:
        assert (film.info["duration"], film.info["loop"]) == (40, 0)
        shown = [np.asarray(frame.convert("L")) for frame in PIL.ImageSequence.Iterator(film)]
    white = np.percentile(data[data > 0], 99.5)
    assert_allclose(shown, 255 * np.minimum(np.concatenate([*data.swapaxes(0, 1)], -1) / white, 1), atol=0.51)
    with pytest.raises(InputError, match="cannot hold"):
        write_kspace(tmp_path / "k.gif", Scan(echoes(1)[0]))


def test_a_preview_has_profiles_through_what_moves(tmp_path):
    (height, width), (data, images) = SHAPE, cine(8, 2)
    write_image(tmp_path / "cine.png", images)
    sheet = np.asarray(PIL.Image.open(tmp_path / "cine.png"))
    assert_allclose(
        sheet[:height, width : 2 * width],
        255 * np.minimum(data[0, 1] / np.percentile(data[data > 0], 99.5), 1),
        atol=0.51,
    )
    rows, times = np.nonzero(sheet[-height:, width : 2 * width] == 255)
    assert_array_equal(rows, 20 + times * 8 // width)
    assert len(times) == width


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mat", ".cfl", ".nii", ".dcm"])
def test_the_phase_is_written_in_radians(tmp_path, suffix):
    phase = np.linspace(-3.1, 3.1, 2 * 48 * 40).reshape(2, *SHAPE)
    write_phase(tmp_path / f"phase{suffix}", 1e-6 * np.exp(1j * phase))
    assert_allclose(read_images(tmp_path / f"phase{suffix}")[0].data, phase, atol=2e-4)


def test_volumes_that_lie_apart_are_not_stacked_in_silence(tmp_path):
    slabs = [Image(head(), Geometry(np.eye(4) + np.eye(4, k=3) * shift)) for shift in (0, 30)]
    with pytest.warns(UserWarning, match="the others lie elsewhere"):
        write_image(tmp_path / "slabs.nii", slabs)
