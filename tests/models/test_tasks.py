"""The choice of a task weight for a mask."""

import functools

import numpy as np
import pytest

from loa_tf.models.tasks import Task, choose_weight
from loa_tf.physics.masks import draw_mask

SHAPE = (160, 180)
RADIAL = [Task("radial:40", "radial", 0.4), Task("radial:10", "radial", 0.1)]
WEIGHTS = [0.05, 0.8]  # weight = 0.008 / ratio², a straight line in the logarithms
LINES = np.broadcast_to(np.arange(SHAPE[1]) % 5 == 0, SHAPE)  # Cartesian, 20%


@functools.cache
def radial(percent):
    return draw_mask(f"radial:{percent}", SHAPE)


@pytest.mark.parametrize(("percent", "weight", "name"), [(10, 0.8, "radial:10"), (60, 0.05, "radial:40")])
def test_a_known_ratio_or_one_beyond_the_range_takes_the_nearest_task(percent, weight, name):
    chosen, sentence = choose_weight(RADIAL, WEIGHTS, radial(percent))
    assert chosen == weight and name in sentence


def test_a_new_ratio_is_interpolated_in_the_logarithms():
    chosen, sentence = choose_weight(RADIAL, WEIGHTS, radial(20))
    assert chosen == pytest.approx(0.008 / radial(20).mean() ** 2)
    assert "interpolated" in sentence and f"{chosen:.4f}" in sentence


def test_the_masks_own_family_comes_first_and_any_other_serves_without_it():
    tasks = [*RADIAL, Task("cartesian:35", "cartesian", 0.35)]
    assert choose_weight(tasks, [*WEIGHTS, 0.6], LINES)[0] == 0.6
    chosen, sentence = choose_weight(RADIAL, WEIGHTS, LINES)
    assert chosen == pytest.approx(0.2) and "cartesian-like" in sentence


@pytest.mark.parametrize(("noise", "weight"), [(None, 0.01), (0, 0.01), (0.009, 0.1), (0.099, 1), (0.5, 1)])
def test_the_weight_follows_the_noise(noise, weight):
    tasks = [Task("noisy", "cartesian", 0.2, 0.099), Task("clean", "cartesian", 0.2)]
    assert choose_weight(tasks, [1, 0.01], LINES, noise)[0] == pytest.approx(weight)


@pytest.mark.parametrize(("coils", "weight"), [(1, 0.4), (2, 0.1), (32, 0.1)])
def test_one_coil_and_several_have_their_own_weights(coils, weight):
    tasks = [Task("one", "cartesian", 0.2), Task("six", "cartesian", 0.2, coils=6)]
    assert choose_weight(tasks, [0.4, 0.1], LINES, coils=coils)[0] == weight
    assert choose_weight(tasks[:1], [0.4], LINES, coils=coils)[0] == 0.4


@pytest.mark.parametrize(("mask", "weight"), [(np.zeros(SHAPE, bool), 0.8), (np.ones(SHAPE, bool), 0.05)])
def test_empty_and_full_masks_get_a_weight(mask, weight):
    assert choose_weight(RADIAL, WEIGHTS, mask)[0] == weight
