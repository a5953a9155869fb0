"""A series keeps its courses through time, and repetitions keep their own noise."""

import numpy as np
import pytest

from loa_tf import reconstruct, simulate
from loa_tf.datasets.phantoms import phantom
from loa_tf.files import Geometry, Scan, Timing
from loa_tf.physics.fourier import ifft2c
from tests.scans import lines

pytestmark = pytest.mark.filterwarnings("error")
SHAPE, TIME = (48, 48), np.arange(12)
HEAD = phantom(SHAPE, 1, "t2", 0)[0]
SPOT = np.hypot(*(np.indices(SHAPE).T - (20, 28)).T) < 4
SAME = np.broadcast_to(lines(SHAPE, 3), (12, *SHAPE))
BARE = np.broadcast_to((np.arange(48) % 3 == TIME[:, None] % 3)[:, None], SAME.shape)
MASKS = {"the same": SAME, "interleaved": BARE | lines(SHAPE, 48), "interleaved with no centre": BARE}
COURSES = {
    "a bolus": 0.5 * (np.maximum(TIME - 3, 0) / 2) ** 2 * np.exp(2 - np.maximum(TIME - 3, 0)),
    "a label that alternates": 0.01 * (TIME % 2),
    "an activation": 0.02 * (TIME // 3 % 2),
}


def scanned(series, noise=0.003):
    """Fully sampled, with a pixel that keeps the peak, and so the noise, the same for any course."""
    series = series * np.ones((1, *SHAPE))
    series[:, 8, 24] = 1.6
    return simulate(series[:, None], np.ones(SHAPE), coils=8, phase=True, noise=noise)


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("name", COURSES)
def test_a_course_keeps_its_size(name, mask):
    course = COURSES[name]
    series = (HEAD + 0 * course[:, None, None], HEAD + course[:, None, None] * SPOT)
    still, moving = (np.abs(reconstruct(scanned(each), MASKS[mask]).image[:, 0]) for each in series)
    found, course = (moving - still)[:, SPOT].mean(1), course - course.mean()
    assert found @ course / (course @ course) == pytest.approx(1, abs=0.12)


def test_a_small_brief_bolus_outlasts_a_start_from_the_frames_mean():
    shape, time = (72, 72), np.maximum(np.arange(20) - 6, 0)
    vessel = np.hypot(*(np.indices(shape).T - (30, 38)).T) < 4
    course = 1.85 * (time / 2) ** 2 * np.exp(-time)
    series = 0.3 * phantom(shape, 1, "t2", 0) + course[:, None, None] * vessel
    masks = np.broadcast_to((np.arange(72) % 4 == np.arange(20)[:, None] % 4)[:, None], series.shape)
    kspace = simulate(series[:, None], np.ones(shape), coils=8, noise=0.005)
    found = np.abs(reconstruct(kspace, masks).image[:, 0, vessel]).mean(1)
    assert found[8] - found[:5].mean() == pytest.approx(course[8], rel=0.1)


@pytest.mark.parametrize("mask", ["the same", "interleaved"])
def test_a_tissue_is_dark_at_its_null(mask):
    recovery = 1 - 2 * np.exp(-(TIME[:, None, None] + 1) / np.where(SPOT, 6 / np.log(2), 4))
    kspace = scanned(HEAD * recovery)
    truth = np.linalg.norm(ifft2c(kspace[:, 0]), axis=1)[:, SPOT].mean(1)
    found = np.abs(reconstruct(kspace, MASKS[mask]).image[:, 0])[:, SPOT].mean(1)
    assert found.argmin() == truth.argmin() == 5
    np.testing.assert_allclose(found, truth, atol=0.02)


def test_repetitions_on_the_same_lines_have_independent_noise():
    result = reconstruct(scanned(HEAD * np.ones((8, 1, 1)), 0.02), SAME[:8])
    assert "they are repetitions" in " ".join(result.notes) and len(result.trace.energy) == 8
    alone = reconstruct(scanned(HEAD * np.ones((8, 1, 1)), 0.02), SAME[:8], separately=True)
    np.testing.assert_array_equal(result.image, alone.image)


def test_a_files_echoes_are_joined_and_its_repetitions_are_not():
    kspace = scanned(HEAD * np.array([1, 0.6, 0.8, 0.5])[:, None, None]) * SAME[0]
    timings = [Timing(varies=("echo", "repetition"), position=place) for place in np.ndindex(2, 2)]
    result = reconstruct([Scan(y, geometry=Geometry(timing=t)) for y, t in zip(kspace, timings, strict=True)])
    assert "Solved the 2 frames together, for each repetition." in result.notes
    first = reconstruct(kspace[::2]).image
    assert len(result.trace.energy) == 2 and np.abs(abs(result.image[::2]) - abs(first)).mean() < 2e-3
