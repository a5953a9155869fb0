import numpy as np
import pytest

from loa_tf import InputError, draw_mask
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.grappa import grappa
from tests.scans import error, head

SHAPE = (60, 63)


def coils(count=8, shape=SHAPE, noise=1e-3):
    """Waves of the lowest frequencies, for which GRAPPA is exact but for the noise."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    waves = np.exp(
        2j * np.pi * (np.multiply.outer(np.arange(9) // 3, y) + np.multiply.outer(np.arange(9) % 3, x))
    )
    rng = np.random.default_rng(0)
    maps = np.tensordot(
        rng.normal(size=(count, 9, 2)).view(complex)[..., 0], waves / np.exp(2j * np.pi * (x + y)), 1
    )
    return fft2c(head(shape, 1) * maps) + noise * rng.normal(size=(count, *shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    "spec", ["uniform:2", "uniform:3,centre=12", "caipi:2x2", "caipi:1x3", "caipi:2x2,shift=0"]
)
@pytest.mark.parametrize("turned", [False, True])
def test_the_gaps_of_every_regular_pattern_are_filled(spec, turned):
    full, mask = coils(12), draw_mask(spec, SHAPE, frames=2)[1]
    full, mask = (full.mT, mask.T) if turned else (full, mask)
    filled = grappa(full * mask, mask)
    assert error(filled, full) < 0.15 * error(full * mask, full)
    np.testing.assert_array_equal(filled[:, mask], full[:, mask].astype(np.complex64))


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_a_reference_in_other_units_takes_the_place_of_the_centre(unit):
    full, mask = coils(12), draw_mask("uniform:3,centre=0", SHAPE)
    reference = full * draw_mask("caipi:16x16", SHAPE) * np.pad(np.ones((24, 24)), [(18, 18), (19, 20)])
    assert error(grappa(unit * full * mask, mask, reference / unit).astype(complex) / unit, full) < 0.03


def test_samples_that_are_zero_by_chance_are_no_gaps():
    mask = np.random.default_rng(0).random(SHAPE) > 0.02
    np.testing.assert_allclose(grappa(coils(1) * mask, mask), coils(1) * mask, rtol=1e-6)


def test_cut_corners_are_regular_too():
    mask = draw_mask("caipi:2x2", SHAPE) & (np.hypot(*np.ogrid[-30:30, -31:32]) < 31)
    full = coils(12) * (np.hypot(*np.ogrid[-30:30, -31:32]) < 31)
    assert error(grappa(full * mask, mask), full) < 0.4 * error(full * mask, full)


@pytest.mark.parametrize("shape", [(60, 63), (61, 64)])
def test_pocs_restores_an_image_of_smooth_phase_and_spares_one_of_rough_phase(shape):
    mask, rough = draw_mask("uniform:1,partial=5/8", shape), np.random.default_rng(0).uniform(0, 7, shape)
    for phase, most in ((0.02 * np.arange(shape[1]), 0.3), (rough, 1.01)):
        full = fft2c(np.abs(head(shape, 1)) * np.exp(1j * phase)).reshape(1, *shape)
        assert error(ifft2c(grappa(full * mask, mask)), ifft2c(full)) < most * error(full * mask, full)


@pytest.mark.parametrize(
    ("spec", "count", "cause"),
    [
        *(
            (spec, 4, "regular")
            for spec in ("cartesian:40", "cartesian:80", "equispaced:33", "poisson:30", "radial:30")
        ),
        ("uniform:3,centre=0", 4, "full centre"),
        ("uniform:2", 1, "several coils"),
    ],
)
def test_what_it_cannot_fill_is_refused(spec, count, cause):
    mask = draw_mask(spec, SHAPE)
    with pytest.raises(InputError, match=cause):
        grappa(coils(count) * mask, mask)
