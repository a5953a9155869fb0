"""The prior's scale follows the noise, and not the brightest pixel."""

from functools import partial

import numpy as np
import pytest

from loa_tf import reconstruct
from loa_tf.operators import Coils, Fourier, Sampling
from loa_tf.physics.fourier import fft2c
from loa_tf.recon.pilot import median_to_peak
from loa_tf.settings.recipe import PilotConstants
from loa_tf.solver.linear import conjugate_gradients
from tests.reference import complex_normal
from tests.scans import error, full_scan, lines

SHAPE = (56, 64)
SCAN, MASK = full_scan(SHAPE, 1, 8), lines(SHAPE, 2, 16)
ROWS, COLUMNS = np.indices(SHAPE)
HEAD = SCAN.truth[0] * (1 + 0.05 * np.random.default_rng(0).standard_normal(SHAPE))
SPOT = np.hypot(ROWS - 30, COLUMNS - 25) < 1.5
UNEVEN = {"spot": (HEAD + 300 * SPOT, 0.003), "shading": (HEAD * 100 ** -(COLUMNS / 64), 3e-5)}


@pytest.mark.parametrize("kind", UNEVEN)
def test_plain_sense_is_no_better(kind):
    image, noise = UNEVEN[kind]
    sense = Sampling(MASK) @ Fourier() @ Coils(SCAN.maps.astype(complex))
    kspace = sense.forward(image[None]) + MASK * noise * complex_normal(np.random.default_rng(1), (8, *SHAPE))
    plain = conjugate_gradients(sense.gram, sense.adjoint(kspace), 100, 1e-9)
    assert error(reconstruct(kspace[None], maps=SCAN.maps).image, image) < error(plain, image)


def test_with_one_coil_the_scale_stays_below_the_anatomy():
    mask = np.tile((np.random.default_rng(0).random(64) < 0.4) | lines(SHAPE, 64, 12)[0], (56, 1))
    result = reconstruct(fft2c(HEAD + 300 * SPOT) * mask)
    assert result.trace.epsilon[0, -1] * 300 < 0.2


def test_an_ordinary_image_is_even():
    evenness = partial(median_to_peak, c=PilotConstants())
    assert evenness(HEAD) == evenness(np.pad(HEAD, 100)) == evenness(0 * HEAD) == 1
    assert evenness(HEAD + 100 * SPOT) == pytest.approx(0.06, rel=0.2)
