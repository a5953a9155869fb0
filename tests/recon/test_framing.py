"""Scans that are solved on other voxels, or in more frames, than their image has."""

import numpy as np
import pytest

import loa_tf
from benchmarks.raw_files import mrd_encoding, write_mrd
from loa_tf.physics.trajectories import draw_trajectory
from tests.files.raw.signals import fft, ifft, mrd_lines, noted
from tests.off_grid.signals import exact
from tests.scans import error, full_scan, head

pytestmark = pytest.mark.filterwarnings("error")


def noisy(kspace, level):
    return kspace + np.random.default_rng(0).normal(0, level, (*kspace.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("size", [0.45, 0.85])
def test_a_body_that_is_wider_than_the_spokes_field(size):
    body, points = head((48, 48), 1, size)[0], draw_trajectory("spokes:60", (24, 24))
    kspace = noisy(2 * exact(body, 2 * points), 0.002)
    result = loa_tf.reconstruct(kspace, trajectory=points, shape=(24, 24))
    assert error(abs(result.image), body[12:36, 12:36]) < 0.08
    assert noted(result, "wider than the field") == (size > 0.5)


@pytest.mark.parametrize("lines", [np.s_[:], np.r_[1:3, 4:20, 21:24]], ids=["all lines", "some"])
def test_the_model_fills_a_partial_echo_in_3d(tmp_path, lines):
    volume = head((32, 24), 8).transpose(1, 2, 0) * np.cos(np.linspace(-1, 1, 8))
    full, mask = noisy(fft(volume, (0, 1, 2)), 0.001), np.zeros((32, 24, 8), bool)
    mask[9:, lines] = True
    np.save(tmp_path / "k.npy", full * mask)
    result = loa_tf.reconstruct(loa_tf.read_kspace(tmp_path / "k.npy", axes="xhw"))
    assert error(abs(result.image), volume) < error(abs(ifft(full * mask, (0, 1, 2))), volume) / 4
    assert result.weights.shape == (32,)


@pytest.mark.parametrize("lines", [range(32), [*range(0, 10, 2), *range(10, 22), *range(22, 32, 2)]])
def test_diffusion_shots_keep_their_signal(tmp_path, lines):
    made, (y, x) = full_scan((32, 32), 1, 4), np.mgrid[-1:1:32j, -1:1:32j]
    phases = np.array([0 * x, 2 * x + y * y, 1 - 2 * x * y - y])[:, None]
    shots = noisy(fft(ifft(made.kspace) * np.exp(1j * phases)), 0.01)
    readouts = [
        line
        for echo, n in np.ndindex(2, 3)
        for line in mrd_lines(shots[n] / (1 + echo), lines, average=n, contrast=echo)
    ]
    source = write_mrd(tmp_path / "scan.h5", readouts, mrd_encoding((32, 32)))
    loa_tf.reconstruct_file(source, tmp_path / "image.npz")
    saved = np.load(tmp_path / "image.npz")
    assert error(abs(saved["image"]), abs(made.truth) * [[[[1]]], [[[0.5]]]]) < 0.06
    assert saved["series_axes"] == "echo"
