"""Even brightness, and the closing lines of the command."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loa_tf
from loa_tf.recon.shading import even_gains
from tests.reference import complex_normal, fourier
from tests.scans import error, full_scan, lines, run

SHAPE = (64, 60)
SCAN = full_scan(SHAPE, 1, 4)
TRUTH = np.abs(SCAN.truth[0])
ROWS, COLUMNS = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij")
SHADING = 0.3 + 1 / ((ROWS - 1.5) ** 2 + COLUMNS**2) + 0.5 / (ROWS**2 + (COLUMNS + 1.5) ** 2)


def test_the_shading_goes_and_the_contrast_stays_in_every_frame_and_in_the_error_map():
    kspace = fourier(SCAN.maps * SHADING * SCAN.truth)
    series = np.stack([kspace, 0.5 * kspace])
    series = lines(SHAPE) * (series + 0.002 * complex_normal(np.random.default_rng(0), series.shape))
    plain, even = (loa_tf.reconstruct(series, even_brightness=on, error_map=True) for on in (False, True))
    before, after = ((abs(each.image[0, 0]) / TRUTH.clip(0.1))[TRUTH > 0] for each in (plain, even))
    assert after.std() / after.mean() < 0.04 and before.std() / before.mean() > 0.25
    assert_allclose(even.error_map / plain.error_map, (even.image / plain.image).real, rtol=1e-4)
    assert error(even.image[1] / plain.image[1], even.image[0] / plain.image[0]) < 1e-5


@pytest.mark.parametrize("image", [TRUTH, 1e-20 * TRUTH, 0 * TRUTH, np.ones((1, 5))])
def test_an_even_image_is_left_alone(image):
    assert_allclose(even_gains(image.astype(np.float32)), 1, atol=0.03)


def test_the_closing_lines_speak_of_the_scan_and_of_the_solver_only_if_asked(tmp_path):
    np.save(scan := tmp_path / "scan.npy", full_scan(SHAPE, 1, 4, noise=0.02).kspace * lines(SHAPE))
    plain, weighted, traced = (
        run("reconstruct", scan, "-o", tmp_path / "image.npy", "--force", *more)
        for more in ([], ["--weight", "0.3"], ["--trace", tmp_path / "trace.csv"])
    )
    noise = re.search(r"Acceleration 1\.7, 4 coils, noise about ([\d.]+)% of the peak", plain)
    assert float(noise[1]) == pytest.approx(2, rel=0.2)
    solver = ("task weight", "phases", "safeguard", "residual")
    assert [sum(word in text for word in solver) for text in (plain, weighted, traced)] == [0, 1, 4]
