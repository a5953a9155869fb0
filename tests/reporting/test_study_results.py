from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from loa_tf.reporting.study.cases import showcases
from loa_tf.reporting.study.parts import Pictures
from loa_tf.reporting.study.results import Row, ScanRecord, Study
from tests.scans import head

PSNR = {"a": [20.0, 22.0, 99.0], "b": [30.0], "c": [26.0, 25.0]}


def study(affine=None):
    rows = [
        Row(scan, index, "m", method, factor * psnr, 0.9, 0.01, 1.0)
        for scan, values in PSNR.items()
        for index, psnr in enumerate(values)
        for method, factor in (("plain", 1), ("better", 1.1))
    ]
    record = ScanRecord("", False, False, [0, 1], affine, affine is not None, [], [], {"m": 4.0})
    return Study(Path(), ("m",), ("plain", "better"), rows, dict.fromkeys(PSNR, record), {}, 0)


def test_each_scan_counts_once_and_intervals_are_students():
    means = np.array([np.mean(values) for values in PSNR.values()])
    plain, better = study().summaries
    for (mean, margin), test in (
        (plain.psnr, stats.ttest_1samp(means, 0)),
        (better.gain, stats.ttest_rel(1.1 * means, means)),
    ):
        assert (mean - margin, mean + margin) == pytest.approx(test.confidence_interval(0.95))


def shown(affine, image):
    pictures = Pictures(image > 0, image, {"plain": image, "better": image})
    return showcases(study(affine), "better", lambda _: pictures)["m"]


def test_the_slices_shown_are_ranked_among_those_with_the_object():
    assert [case.row[:2] for case in shown(None, head()[0])] == [("b", 0), ("c", 1), ("a", 0)]


@pytest.mark.parametrize(
    ("down", "across"), [((0, -1, 0), (-1, 0, 0)), ((0, 0, -1), (-1, 0, 0)), ((0, 0, -1), (0, -1, 0))]
)
def test_a_slice_is_shown_as_radiologists_view_it_however_it_is_stored(down, across):
    image, down, across = head((36, 30))[0], 2 * np.array(down), np.array(across)
    for stored, steps in (
        (image, (down, across)),
        (image.T[::-1], (-across, down)),
        (image[::-1], (-down, across)),
    ):
        case = shown(np.column_stack([*steps, np.cross(*steps)]), stored).median
        assert (case.reference == image).all() and case.aspect == pytest.approx(30 / 72)
