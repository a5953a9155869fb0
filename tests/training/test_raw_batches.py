"""What training sees of a raw slice, and its loss, against NumPy."""

import numpy as np
import pytest

import loa_tf
from loa_tf.datasets.raw_cohort import load_raw_cohort
from loa_tf.files.series import checked_volume
from loa_tf.models.files import open_model
from loa_tf.physics.coils.margin import readout_axis
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.pilot import prepared
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.fine_tuning import for_raw_scans
from loa_tf.settings.profiles import profile
from loa_tf.training.algorithms.raw_trainer import CoilError
from loa_tf.training.examples.raw_batches import MARGIN, RawBatches, Strip
from tests import raw_toy

RNG = np.random.default_rng(0)


def noise(*shape):
    return RNG.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def strips(folder, self_supervised=False, **changes):
    config = from_dict(raw_toy.SETTINGS | changes, for_raw_scans(profile("general"), self_supervised))
    stream = RawBatches(load_raw_cohort(folder, config).train, config, open_model("general"))
    stream.prepare()
    return stream


@pytest.mark.parametrize("axis", [0, 1])
def test_a_strip_across_lines_aliases_as_its_rows_of_the_slice_do(axis):
    images, mask = noise(2, 31, 40), loa_tf.draw_mask("cartesian:40", (31, 40))
    maps = ifft2c(mask * fft2c(images))  # cut along with the images, so it shows where the strip lay
    arrays = [
        each.swapaxes(-1, -2) if axis else each for each in (images, maps, mask, ~mask, np.ones(mask.shape))
    ]
    assert readout_axis(arrays[2]) == axis
    strip = Strip(*arrays).cut(axis, 13, RNG)
    assert strip.inside.sum() == (13 - 2 * MARGIN) * 40
    aliased = ifft2c(strip.mask * fft2c(strip.images))
    np.testing.assert_allclose(strip.inside * aliased, strip.inside * strip.maps, atol=1e-5)


def test_only_unbroken_lines_have_a_readout():
    lines, even = loa_tf.draw_mask("cartesian:40", (32, 40)), np.arange(32)[:, None] % 2 == 0
    assert readout_axis(lines & (np.arange(32)[:, None] > 7)) == 0  # a partial echo
    assert readout_axis(lines & even) is readout_axis(loa_tf.draw_mask("poisson:40", (32, 40))) is None


def test_batches_hold_each_size_and_the_scale_that_reconstruction_finds(tmp_path):
    stream = strips(raw_toy.write_scans(tmp_path))
    batches = [stream(n) for n in range(8)]
    assert {batch["kspace"].shape for batch in batches} == {(3, 2, 12, 40), (3, 1, 12, 36)}
    scales = {}  # as shares of the zero-filled peak, which is a batch's unit
    for seed, (name, (shape, coils)) in zip((0, 1), raw_toy.SIZES.items(), strict=False):
        kspace = raw_toy.kspace(name) * loa_tf.draw_mask(raw_toy.MASK, shape, seed)
        m = prepared(stream.model, checked_volume(kspace, None, None, None))
        scales[coils] = m.noise / np.abs(m.zero_filled()).max()
    for batch in batches:
        np.testing.assert_array_equal(batch["counts"], ~batch["mask"])
        np.testing.assert_array_equal(batch["kspace"], batch["mask"][:, None] * batch["target"])
        assert batch["noise"] == pytest.approx(scales[batch["kspace"].shape[1]], rel=1e-3)


@pytest.mark.parametrize(("mask", "rows"), [(raw_toy.MASK, 12), ("poisson:60", 32)])
def test_self_supervision_predicts_measured_points_that_it_was_not_given(mask, rows, tmp_path):
    split = "patient,split\na,train\nc,validation\n"
    batch = strips(raw_toy.write_scans(tmp_path, mask, split=split), self_supervised=True)(0)
    held = batch["counts"] > 0
    assert held.shape == (3, rows, 40) and held.any((1, 2)).all() and not (held & batch["mask"]).any()
    assert ((held | batch["mask"]) == loa_tf.draw_mask(mask, (32, 40))[:rows]).all()
    assert not (batch["kspace"] * held[:, None]).any() and (held[0] != held[1]).any()


def test_what_folds_in_from_outside_is_taken_out(raw, tmp_path):
    kspace = np.load(raw / "head_folded_8.npz")["kspace"][None, :4, 128:192]
    for name in "ac":
        np.savez(tmp_path / f"{name}.npz", kspace=kspace, axes="schw")
    [example] = strips(tmp_path).examples
    images, maps = (example.arrays.load()[name] for name in ("images", "maps"))
    unexplained = images - maps * (maps.conj() * images).sum(0)
    assert np.linalg.norm(unexplained) < 0.12 * np.linalg.norm(images)


@pytest.mark.parametrize("magnitude", [True, False])
def test_the_loss_is_the_error_of_the_completed_coil_images(magnitude):
    x, maps, target = noise(2, 7, 10), noise(2, 3, 7, 10), noise(2, 3, 7, 10)
    counts, inside = (RNG.random((2, 7, 10)) < 0.6 for _ in range(2))
    batch = {"maps": maps, "target": target, "counts": np.float32(counts), "inside": np.float32(inside)}
    made, true = ifft2c(np.where(counts[:, None], fft2c(maps * x[:, None]), target)), ifft2c(target)
    sizes = np.linalg.norm([made, true, made - true], axis=2)
    expected = np.sum(inside * (sizes[0] - sizes[1] if magnitude else sizes[2]) ** 2, (1, 2)) / 2
    np.testing.assert_allclose(CoilError(magnitude).each(batch, x), expected, rtol=1e-4)
