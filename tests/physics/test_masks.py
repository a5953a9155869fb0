import numpy as np
import pytest
from scipy.spatial import KDTree

from loa_tf._support.errors import InputError
from loa_tf.physics.masks import FAMILIES, MaskSpec, draw_mask, mask_family, parse_mask

RANDOM = ("cartesian", "poisson")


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
