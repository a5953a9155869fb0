import numpy as np
import pytest

from loa_tf.physics.acquisition import acquire, coil_maps, smooth_phase


def dft(n):
    k = np.arange(n) - n // 2
    return np.exp(-2j * np.pi * np.outer(k, k) / n) / np.sqrt(n)


@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize("shape", [(8, 10), (9, 7)])
def test_kspace_is_the_masked_dft_of_each_coil_image(shape, coils):
    rng = np.random.default_rng(0)
    images, masks = rng.random((2, *shape)), rng.random((2, *shape)) < 0.5
    scan = acquire(images, masks, phase=True, coils=coils, rng=rng)
    assert (scan.maps is None) == (coils == 1)
    seen = scan.truth[:, None] * (1 if scan.maps is None else scan.maps)
    assert scan.kspace.dtype == scan.truth.dtype == seen.dtype == np.complex64
    np.testing.assert_allclose(
        scan.kspace, masks[:, None] * (dft(shape[0]) @ seen @ dft(shape[1])), atol=1e-5
    )
    np.testing.assert_allclose(abs(scan.truth), images, atol=1e-6)
    assert abs(scan.truth.imag).max() > 0.1


def test_noise_has_each_image_its_deviation_and_only_where_measured():
    mask = np.zeros((64, 64), bool)
    mask[::2] = True
    kspace = acquire(np.zeros((3, 64, 64)), mask, noise=np.array([0, 0.1, 2])).kspace[:, 0]
    assert kspace[:, mask].std(axis=1) == pytest.approx([0, 0.1, 2], rel=0.05)
    assert not kspace[:, ~mask].any()


def test_phase_and_maps_are_smooth_normalised_and_seeded():
    shape = (96, 80)
    maps = coil_maps(shape, 8, np.random.default_rng(3))
    phase = smooth_phase(shape, np.random.default_rng(3))
    np.testing.assert_allclose(np.sum(abs(maps) ** 2, axis=0), 1, atol=1e-5)
    np.testing.assert_allclose(abs(phase), 1, atol=1e-5)
    assert abs(np.diff(maps)).max() < 0.1
    assert abs(np.diff(phase)).max() < 0.5
    assert len({abs(coil).argmax() for coil in maps}) == 8
    np.testing.assert_array_equal(maps, coil_maps(shape, 8, np.random.default_rng(3)))
