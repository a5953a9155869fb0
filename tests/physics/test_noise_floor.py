"""The noise that `noise_floor` finds, against the noise that was added."""

import functools

import numpy as np
import pytest

from loa_tf.physics import noise_floor as fitting
from loa_tf.physics.masks import draw_mask
from loa_tf.physics.operators.cartesian import cartesian
from tests.reference import complex_normal
from tests.scans import full_scan, lines

SHAPE = (128, 120)
EVERY_POINT = np.ones(SHAPE, bool)
RADIUS = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij"))


def noise_floor(kspace, mask):
    present, radius = cartesian(mask, None).radii(kspace)
    return fitting.noise_floor(kspace[:, present], radius)


@functools.cache
def scan(coils, noise):
    """Cut from a finer grid in k-space, since the steps of a pixelated edge would be white too."""
    fine = full_scan((4 * SHAPE[0], 4 * SHAPE[1]), 1, coils).kspace[0] / 4
    kspace = fine[:, 3 * SHAPE[0] // 2 : 5 * SHAPE[0] // 2, 3 * SHAPE[1] // 2 : 5 * SHAPE[1] // 2]
    return kspace + noise / np.sqrt(2) * complex_normal(np.random.default_rng(0), kspace.shape)


def edge(kspace):
    """The size of the samples at the edge, all of which a plain estimate would take for noise."""
    return np.sqrt(np.median(abs(kspace[:, RADIUS > 1]) ** 2) / np.log(2))


@pytest.mark.parametrize("coils", [1, 6])
@pytest.mark.parametrize("mask", [EVERY_POINT, lines(SHAPE, 3), draw_mask("poisson:25", SHAPE)], ids=range(3))
def test_it_finds_the_noise_in_any_units(coils, mask):
    for units in (1e-12, 1e12):
        assert noise_floor(units * scan(coils, 0.04), mask).noise == pytest.approx(
            0.04 * units, rel=0.15, abs=0
        )


def test_the_detail_of_a_clean_scan_is_not_noise():
    kspace = scan(1, 0.0)
    floor = noise_floor(kspace, EVERY_POINT)
    assert floor.noise < 0.6 * edge(kspace)
    assert np.hypot(*floor) == pytest.approx(edge(kspace), rel=0.2)


def test_a_filter_leaves_no_more_noise_than_is_at_the_edge():
    kspace = scan(1, 0.04) * np.exp(-2 * RADIUS**2)
    floor = noise_floor(kspace, EVERY_POINT)
    assert floor.noise < edge(kspace) < 0.01 and floor.detail > 0


@pytest.mark.parametrize("coils", [1, 6])
def test_zero_padding_changes_nothing(coils):
    kspace = scan(coils, 0.04)
    padded = np.pad(kspace, [(0, 0), (64, 64), (20, 20)])
    assert noise_floor(padded, np.ones(padded.shape[1:], bool)) == noise_floor(kspace, EVERY_POINT)


def test_dead_coils_change_nothing():
    kspace = scan(4, 0.04)
    with_dead = noise_floor(np.pad(kspace, [(0, 5), (0, 0), (0, 0)]), EVERY_POINT)
    assert with_dead == pytest.approx(noise_floor(kspace, EVERY_POINT), rel=1e-6)


def test_a_tiny_or_empty_scan_still_gets_an_answer():
    noise = complex_normal(np.random.default_rng(0), (1, 12, 12)) / np.sqrt(2)
    assert noise_floor(noise, np.ones((12, 12), bool)) == pytest.approx((0, 1), rel=0.2)
    assert noise_floor(0 * noise, np.ones((12, 12), bool)) == (0, 0)
