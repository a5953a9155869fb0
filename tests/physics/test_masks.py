import hashlib
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial import KDTree

from loa_tf._support.errors import InputError
from loa_tf.physics.masks import _uniform, draw_mask, mask_family
from loa_tf.settings.masks import FAMILIES, PATTERNS, MaskSpec, parse_mask

RANDOM = ("cartesian", "poisson", "fastmri-random")


@pytest.mark.parametrize("text", ["radial:20", "radial:20%", "Radial:20", "radial:0.2", " RADIAL : 20.0 % "])
def test_spellings_of_one_mask(text):
    assert parse_mask(text) == MaskSpec("radial", 20)
    assert str(parse_mask(text)) == "radial:20"


@pytest.mark.parametrize(
    ("text", "percent"), [("poisson:.07", 7), ("poisson:0.5%", 0.5), ("poisson:1", 1), ("poisson:12.5", 12.5)]
)
def test_canonical_name_reads_back(text, percent):
    assert parse_mask(str(parse_mask(text))).percent == percent


@pytest.mark.parametrize(
    "text", ["", "radial", "spiral:20", "radial:0", "radial:101", "radial:-5", "radial:nan", "radial:2:0"]
)
def test_bad_specs_are_refused(text):
    with pytest.raises(InputError, match="mask"):
        parse_mask(text)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(48, 48), (64, 64), (33, 47), (1, 200)])
def test_ratio_is_met_and_zero_frequency_is_measured(family, shape):
    for percent in (1, 10, 15, 25, 35, 40, 97, 100):
        mask = draw_mask(f"{family}:{percent}", shape)
        assert (mask.shape, mask.dtype) == (shape, bool)
        assert abs(100 * mask.mean() - percent) <= 0.5
        assert mask[shape[0] // 2, shape[1] // 2]


def test_a_ratio_out_of_reach_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="4x4 grid.*radial:12.5"):
        draw_mask("radial:10", (4, 4))


@pytest.mark.parametrize(("shape", "seed"), [((0, 8), 0), ((8, 10**9), 0), ((8, 8, 8), 0), ((8, 8), -1)])
def test_bad_shapes_and_seeds_are_refused(shape, seed):
    with pytest.raises(InputError):
        draw_mask("poisson:50", shape, seed)


@pytest.mark.parametrize(("percent", "spokes"), [(10, 17), (20, 36), (30, 56), (40, 77)])
def test_radial_masks_are_evenly_spaced_lines(percent, spokes):
    expected = np.zeros((160, 180), bool)
    for angle in np.pi * np.arange(spokes) / spokes:
        direction = np.array([np.sin(angle), np.cos(angle)])
        for step in range(-90, 91):
            i, j = np.rint(step * direction / abs(direction).max()).astype(int) + (80, 90)
            if 0 <= i < 160 and 0 <= j < 180:
                expected[i, j] = True
    np.testing.assert_array_equal(draw_mask(f"radial:{percent}", (160, 180)), expected)


def test_cartesian_masks_are_whole_columns_denser_at_the_centre():
    masks = np.array([draw_mask("cartesian:20", (16, 180), seed) for seed in range(30)])
    assert (masks == masks[:, :1]).all()
    density = masks.mean(axis=(0, 1))
    assert density[85:96].min() == 1
    assert density[60:80].mean() > 2 * density[:20].mean() > 0


def test_poisson_discs_keep_points_apart_around_a_full_centre():
    mask = draw_mask("poisson:10", (160, 180))
    assert mask[68:92, 78:102].all()
    points = np.argwhere(mask[:30])
    assert len(points) > 100
    assert KDTree(points).query(points, k=2)[0][:, 1].min() >= 2  # independent draws would often touch


@pytest.mark.parametrize("family", RANDOM)
def test_the_seed_alone_fixes_a_random_mask(family):
    np.random.seed(1)
    first = draw_mask(f"{family}:30", (40, 40), seed=7)
    assert np.random.random() == np.random.RandomState(1).random()  # the global state is untouched
    assert (first != draw_mask(f"{family}:30", (40, 40), seed=8)).any()
    kept = first.copy()
    first[:] = False
    np.testing.assert_array_equal(draw_mask(f"{family}:30", (40, 40), seed=7), kept)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("percent", [10, 25, 40, 60])
def test_family_is_recognised(family, percent):
    mask = draw_mask(f"{family}:{percent}", (64, 72))
    assert mask_family(mask) == mask_family(mask.T) == mask_family(np.pad(mask, 6)) == family


@pytest.mark.parametrize("seed", [0, 7, 2**31 + 5, 2**32 - 1])
def test_draws_are_those_of_tensorflow_probability(seed):
    from tensorflow_probability.substrates.numpy import distributions

    uniform = distributions.Uniform(-0.5, 0.5).sample((3, 20, 30), seed=seed)
    np.testing.assert_array_equal(_uniform((3, 20, 30), seed).astype(np.float32) - 0.5, uniform)
    gumbel = distributions.Gumbel(loc=np.zeros(180), scale=1.0).sample(seed=seed)
    np.testing.assert_array_equal(-np.log(-np.log(_uniform((180,), seed))), gumbel)


@pytest.mark.parametrize(
    ("spec", "seed", "digest"),
    [
        ("radial:20", 0, "db70511ae914"),
        ("cartesian:10", 0, "d00eaba40fcd"),
        ("cartesian:40", 4294967295, "69a68f2e20f4"),
        ("poisson:20", 0, "0ed47459c1dc"),
        ("poisson:35", 2, "8c2677267087"),
    ],
)
def test_masks_stay_those_that_saved_models_were_trained_on(spec, seed, digest):
    assert hashlib.sha1(draw_mask(spec, (160, 180), seed).tobytes()).hexdigest().startswith(digest)


def test_drawing_does_not_import_tensorflow():
    draws = "; ".join(f"loa_tf.draw_mask('{pattern}:25', (32, 32))" for pattern in PATTERNS)
    code = f"import sys, loa_tf; {draws}; sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("pattern", ["equispaced", "fastmri-random"])
@pytest.mark.parametrize(
    ("percent", "width", "first", "count"), [(25, 368, 170, 29), (12.5, 368, 177, 15), (25, 321, 148, 26)]
)
def test_fastmri_masks_have_its_centre_and_whole_columns(pattern, percent, width, first, count):
    masks = np.array([draw_mask(f"{pattern}:{percent}", (4, width), seed) for seed in range(40)])
    assert (masks == masks[:, :1]).all()
    assert np.flatnonzero(masks.all(axis=(0, 1))).tolist() == list(range(first, first + count))
    assert abs(100 * masks.mean(axis=(1, 2)) - percent).max() <= 0.5
    assert parse_mask(f"{pattern}:{percent}").family == mask_family(masks[0]) == "cartesian"


def test_equispaced_columns_are_spread_to_meet_the_ratio():
    outer = np.flatnonzero(draw_mask("equispaced:25", (1, 368))[0, :170])
    assert outer[0] < 5
    assert abs(outer - outer[0] - np.arange(len(outer)) * (368 - 29) / (92 - 29)).max() <= 0.5


def test_random_columns_are_fastmris_when_its_count_is_right():
    chances = {seed: np.random.RandomState(seed).uniform(size=368) < 63 / 339 for seed in range(100)}
    theirs = {seed: kept | (abs(np.arange(368) - 184) <= 14) for seed, kept in chances.items()}
    seed = next(seed for seed, columns in theirs.items() if columns.sum() == 92)
    np.testing.assert_array_equal(draw_mask("fastmri-random:25", (1, 368), seed)[0], theirs[seed])


@pytest.mark.parametrize("pattern", ["equispaced", "fastmri-random"])
def test_fastmri_masks_at_the_ends_of_their_range(pattern):
    assert draw_mask(f"{pattern}:100", (3, 31)).all()
    assert np.flatnonzero(draw_mask(f"{pattern}:3", (1, 31))).tolist() == [15]
    with pytest.raises(InputError, match="less than one of 31 columns"):
        draw_mask(f"{pattern}:1", (3, 31))


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_frames_of_a_series_fill_each_others_gaps(pattern):
    masks = draw_mask(f"{pattern}:25", (48, 64), 3, frames=6)
    assert (masks[0] == draw_mask(f"{pattern}:25", (48, 64), 3)).all()
    assert masks.mean((1, 2)) == pytest.approx(0.25, abs=0.02)
    assert masks[:, 23:26, 31:34].all()
    assert masks.any(0).mean() > 0.55
    with pytest.raises(InputError, match="frames"):
        draw_mask(f"{pattern}:25", (48, 64), frames=0)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Uniform : 3, center=24, partial=8/8", "uniform:3"),
        ("uniform:3,partial=0.75,centre=16", "uniform:3,centre=16,partial=6/8"),
        ("uniform:1,partial=.7", "uniform:1,partial=7/10"),
        ("CAIPI:2×2,shift=1", "caipi:2x2"),
        ("caipi:2x3,centre=0,shift=0", "caipi:2x3,shift=0,centre=0"),
        ("caipi:3x1", "caipi:3x1"),
    ],
)
def test_a_scanners_mask_has_one_name(text, name):
    assert str(parse_mask(text)) == name and parse_mask(name) == parse_mask(text)


@pytest.mark.parametrize(
    "text",
    [
        *("uniform:0", "uniform:2.5", "uniform:33", "uniform:2x2", "caipi:4", "caipi:2x2,shift=2"),
        *(f"uniform:3,{option}" for option in ("shift=1", "centre=-1", "centre=8,centre=9")),
        *(f"uniform:3,partial={share}" for share in ("4/8", "9/8", "1/0", "nan")),
    ],
)
def test_bad_settings_of_a_scanner_are_refused(text):
    with pytest.raises(InputError, match="mask"):
        parse_mask(text)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("uniform:3,centre=4", ".#..#..#####.#..#..#"),
        ("uniform:4,centre=3", "#...#..###..#...#"),
        ("uniform:2,centre=0,partial=6/8", "....#.#.#.#.#.#."),
        ("uniform:3", "#####"),
    ],
)
def test_uniform_is_every_rth_column_about_a_centre(text, columns):
    np.testing.assert_array_equal(draw_mask(text, (3, len(columns))), [[c == "#" for c in columns]] * 3)


def test_caipi_shifts_each_row_and_so_moves_the_aliases():
    mask = draw_mask("caipi:2x3,centre=0", (12, 12))
    assert np.argwhere(mask[6:9, 6:10]).tolist() == [[0, 0], [0, 3], [2, 1]]
    aliases = np.argwhere(np.abs(np.fft.fft2(mask)) > 1).tolist()
    assert aliases == [[0, 0], [2, 8], [4, 4], [6, 0], [8, 8], [10, 4]]
    assert (draw_mask("caipi:2x3,centre=4", (12, 12)) == mask | np.pad(np.ones((4, 4), bool), 4)).all()


@pytest.mark.parametrize("text", ["uniform:6,centre=0", "caipi:2x3,centre=0"])
def test_r_frames_of_a_scanners_mask_measure_each_point_once(text):
    assert (draw_mask(text, (13, 17), frames=6).sum(0) == 1).all()
