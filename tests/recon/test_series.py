"""A series as one problem: what it gains, what it keeps, and when its frames are solved alone."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from loa_tf import InputError, draw_mask, draw_trajectory, reconstruct, simulate
from loa_tf.cli import main
from loa_tf.datasets.phantoms import beating_phantom, phantom
from loa_tf.files import Geometry, Scan, Timing
from loa_tf.files.series import cut
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon import blocks
from loa_tf.recon.joint import Joint
from tests.scans import lines

pytestmark = pytest.mark.filterwarnings("error")
SHAPE = (48, 48)
CINE = beating_phantom(SHAPE, 8)
EVERY, COLUMNS = np.ones(SHAPE, bool), np.arange(48)
Y, X = np.mgrid[-1:1:48j, -1:1:48j]
TURN = 0.9 * X + 0.6 * Y + 0.7  # from one echo to the next, in radians
ECHOES = CINE[0] * np.exp((1j * TURN - 0.1) * np.arange(5)[:, None, None, None])
VARIED = draw_mask("cartesian:25", SHAPE, frames=8)
WIDE = draw_mask("cartesian:50", SHAPE, frames=8)  # with 8 central lines


def scanned(series, mask=EVERY, coils=4):
    return simulate(series, mask, coils=coils, phase=True, noise=0.005)


def psnr(image, truth):
    return -10 * np.log10(np.mean((abs(image) - abs(truth)) ** 2) + 1e-30)


def phase_error(image, truth):
    """The worst median error, in degrees, of a frame's phase against the first one's."""
    errors = np.angle(image * image[0].conj() * truth.conj() * truth[0], deg=True)
    return np.median(abs(errors[:, abs(truth[0]) > 0.2]), axis=1).max()


@pytest.mark.parametrize("coils", [1, 4])
def test_a_cine_gains_under_one_energy_that_never_rises(coils):
    kspace = scanned(CINE, coils=coils)
    result, alone = reconstruct(kspace, VARIED), reconstruct(kspace, VARIED, separately=True)
    assert result.image.shape == alone.image.shape == CINE.shape
    assert psnr(result.image, CINE) > psnr(alone.image, CINE) + 3
    (energy,) = result.trace.energy
    assert len(energy) > 10 and (np.diff(energy) <= 0).all()
    assert len(alone.trace.energy) == 8


def test_with_one_coil_separately_is_each_frame_as_a_slice():
    kspace = scanned(CINE[:2], VARIED[:2], 1)
    assert np.array_equal(reconstruct(kspace, separately=True).image[:, 0], reconstruct(kspace[:, 0]).image)


@pytest.mark.parametrize("separately", [False, True])
def test_echoes_keep_the_phase_between_them(separately):
    assert phase_error(reconstruct(scanned(ECHOES), WIDE[:5], separately=separately).image, ECHOES) < 4


def test_windows_keep_the_phase_and_nearly_the_image(monkeypatch):
    kspace = scanned(np.concatenate([ECHOES, ECHOES[:1:-1]]), WIDE)
    whole = reconstruct(kspace).image
    monkeypatch.setattr(blocks, "LONGEST", 3)
    result = reconstruct(kspace, return_maps=True)
    assert len(result.trace.energy) == 3 and result.maps.shape[::2] == (1, 4, 48)
    assert phase_error(result.image, whole) < 1 and psnr(result.image, whole) > 38


def test_a_window_is_freed_before_the_next_is_solved(monkeypatch):
    earlier, solve = [], Joint.solve

    def watched(joint, *arguments):
        assert not any(window() for window in earlier)
        earlier.append(weakref.ref(joint))
        return solve(joint, *arguments)

    monkeypatch.setattr(blocks, "LONGEST", 3)
    monkeypatch.setenv("LOA_TF_THREADS", "1")
    monkeypatch.setattr(Joint, "solve", watched)
    reconstruct(scanned(CINE[:6], WIDE[:6], 1), phases=1)
    assert len(earlier) == 2 * 3  # with their pilots


def test_interleaved_lines_need_no_centre():
    masks = np.stack([np.tile(n % 4 == COLUMNS % 4, (48, 1)) for n in range(8)])
    image = reconstruct(scanned(CINE), masks).image
    assert psnr(image, CINE) > 31
    assert psnr(image - image.mean(0), 0) == pytest.approx(psnr(CINE - CINE.mean(0), 0), abs=1)  # it beats


def test_radial_frames_are_cut_from_a_stream_or_given_with_their_own_points():
    points = draw_trajectory("spokes:40", SHAPE)
    stream = simulate(CINE[::2], trajectory=points, coils=3, noise=0.005)
    result = reconstruct(stream, trajectory=points, shape=SHAPE, spokes=10)
    alone = reconstruct(stream, trajectory=points, shape=SHAPE, spokes=10, separately=True)
    assert psnr(result.image, CINE[::2]) > psnr(alone.image, CINE[::2]) + 2
    frames = np.stack(np.split(stream, 4, axis=2))
    given = reconstruct(frames, trajectory=points.reshape(4, 10, -1, 2), shape=SHAPE)
    assert psnr(given.image, result.image) > 50


def test_frames_off_the_grid_may_differ_in_their_readouts():
    points = draw_trajectory("spokes:40", SHAPE)
    whole = Scan(simulate(CINE[0], trajectory=points), trajectory=points, shape=SHAPE)
    frames = [cut(whole, 16)[0], cut(whole, 20)[1]]
    assert frames[0].notes == ("Cut 40 readouts into 2 frames of 16, and left out the last 8.",)
    assert psnr(reconstruct(frames).image, CINE[0]) > 26


@pytest.mark.parametrize("separately", [False, True])
def test_what_appears_in_the_last_frame_is_kept(separately):
    head, tube = np.hypot(Y / 0.6, (X + 0.45) / 0.4) < 1, np.hypot(Y / 0.3, (X - 0.6) / 0.2) < 1
    series = np.stack([head, head, head, head | tube])[:, None].astype(float)
    image = abs(reconstruct(scanned(series), WIDE[:4], separately=separately).image[:, 0])
    assert image[3, tube].mean() == pytest.approx(1, abs=0.05) and image[:3, tube].mean() < 0.03


def test_a_spot_in_one_frame_is_kept_and_does_not_spread():
    spot = np.zeros_like(CINE)
    spot[4, 0, 33:36, 15:18] = 0.1
    plain, spotted = (abs(reconstruct(scanned(x), WIDE).image) for x in (CINE, CINE + spot))
    kept = (spotted - plain)[:, 0, 33:36, 15:18].mean((1, 2)) / 0.1
    assert kept[4] > 0.8 and abs(np.delete(kept, 4)).max() < 0.1


def test_frames_that_share_nothing_are_as_good_as_alone():
    series = np.stack([CINE[0], phantom(SHAPE, 1, "t2", 0) * (np.hypot(X, Y) < 0.6)])
    kspace = scanned(series, WIDE[:2])
    result = reconstruct(kspace)
    assert "different things" in " ".join(result.notes)
    assert psnr(result.image, reconstruct(kspace, separately=True).image) > 100
    assert psnr(result.image, series) > psnr(reconstruct(kspace[:, 0]).image, series[:, 0]) - 0.1


def test_slabs_are_no_series():
    kspace, slab = scanned(CINE[:2], WIDE[:2]), Geometry(timing=Timing(varies=("slab",)))
    image = reconstruct([Scan(y, geometry=slab) for y in kspace]).image
    assert psnr(image[:, 0], reconstruct(kspace[:, 0]).image) > 120


def test_units_empty_slices_and_empty_frames_do_no_harm():
    kspace = scanned(CINE[:3], WIDE[:3])
    kspace = np.concatenate([kspace, 0 * kspace], 1)
    image = reconstruct(kspace).image
    assert not image[:, 1].any()
    for unit in (1e-20, 1e20):
        assert psnr(reconstruct(kspace * np.float32(unit)).image / unit, image) > 50
    kspace[0] = 0
    image = reconstruct(kspace).image
    assert not image[0].any() and psnr(image[1:, 0], CINE[1:3, 0]) > 30


def test_given_maps_set_the_images_phase():
    kspace = scanned(ECHOES[:3], WIDE[:3])
    first = reconstruct(kspace, return_maps=True)
    again = reconstruct(kspace, maps=1j * first.maps)
    assert np.angle(np.vdot(again.image, first.image), deg=True) == pytest.approx(90, abs=3)


def test_the_papers_network_says_that_it_solved_the_frames_alone():
    result = reconstruct(simulate(CINE[:2], "radial:40"), model="t1", phases=2)
    assert result.image.shape == (2, 1, *SHAPE) and "each frame alone" in " ".join(result.notes)


def test_what_is_no_series_is_refused():
    kspace = scanned(CINE[:3], coils=2)
    with pytest.raises(InputError, match="each of 3 frames"):
        reconstruct(kspace, VARIED)
    with pytest.raises(InputError, match="same slices, coils and size"):
        reconstruct([Scan(kspace[0]), Scan(kspace[1, :, :1])])
    with pytest.raises(InputError, match="Cartesian"):
        reconstruct(kspace[0], spokes=4)
    points = draw_trajectory("spokes:6", SHAPE)
    stream = Scan(simulate(CINE[0], trajectory=points), trajectory=points, shape=SHAPE)
    for scans, spokes, words in ((stream, 7, "more than"), ([stream, replace(stream)], 3, "one stream")):
        with pytest.raises(InputError, match=words):
            reconstruct(scans, spokes=spokes)


def test_from_the_beating_phantom_to_a_film(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in (
        "simulate beating-phantom --mask cartesian:100 -o full.npz",
        "mask cartesian:20 --shape 128x128 --frames 16 -o masks.npy",
        "reconstruct full.npz --mask masks.npy --phases 2 -o cine.gif",
        "reconstruct full.npz --mask masks.npy --volume 5 --method zero-filled -o fifth.npy",
    ):
        assert CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code == 0
    with Image.open("cine.gif") as film:
        assert film.n_frames == 16
    expected = reconstruct(simulate(beating_phantom()[5, 0], np.load("masks.npy")[5]), method="zero-filled")
    assert np.allclose(np.load("fifth.npy").squeeze(), expected.image, atol=1e-5)


def test_a_folded_object_under_correlated_noise():
    rng = np.random.default_rng(0)
    wide = ifft2c(simulate(beating_phantom((48, 64), 4), np.ones((48, 64)), coils=6))
    kspace = fft2c(np.pad(wide, [(0, 0)] * 4 + [(40, 40)]).reshape(4, 1, 6, 48, 3, 48).sum(-2))
    noise = rng.normal(0, 0.004, (4, 1, 6, 48, 96)).view(complex)
    kspace = kspace + noise + 3 * noise[:, :, :1]
    truth = np.linalg.norm(ifft2c(kspace), axis=2)
    result, alone = (reconstruct(kspace, WIDE[:4], separately=apart) for apart in (False, True))
    assert "folds over" in " ".join(result.notes)
    assert psnr(result.image, truth) > psnr(alone.image, truth) + 1


@pytest.mark.parametrize("seed", range(3))
def test_contrasts_that_fill_their_field_under_one_mask_are_not_behind_their_frames_alone(seed):
    images = np.stack([phantom((128, 128), 1, kind, seed)[:, 32:96, 30:98] for kind in ("t1", "t2", "flair")])
    kspace = simulate(images, np.ones((64, 68)), coils=4, phase=True, noise=0.006)
    truth, mask = np.linalg.norm(ifft2c(kspace), axis=2), lines((64, 68), 3, 16)
    together, alone = (reconstruct(kspace, mask, separately=apart).image for apart in (False, True))
    assert psnr(together, truth) > psnr(alone, truth) - 0.3


def test_echoes_with_a_narrow_centre_do_not_cancel_in_the_calibration():
    """At zero frequency they are alike, while one region turns by a radian from each to the next."""
    bump = np.exp(-8 * (X**2 + (Y + 0.4) ** 2))
    full = scanned(CINE[0] * np.exp(1j * bump * np.arange(8)[:, None, None, None]))
    assert psnr(reconstruct(full, VARIED).image, reconstruct(full).image) > 40
