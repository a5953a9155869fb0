"""Philips' pair of .data and .list."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import philips_pair
from loa_tf._support.errors import InputError
from loa_tf.files import is_scan_file, read_kspace
from loa_tf.physics.geometry import Timing
from tests.files.raw.signals import fft, ifft, kspace_of, noted, only, oversampled

KSPACE = kspace_of((16, 12))
RANGES = ["0 0 0 kx_range : -8 7", "0 0 0 ky_range : -6 5"]


def lines(kspace, chosen=range(12), kind="STD", **counters):
    return [(kind, kspace[..., c], {"ky": c - kspace.shape[-1] // 2, **counters}) for c in chosen]


def forward(kspace):
    """The k-space of the scanner's image, which is the forward transform of what it stores."""
    return fft(fft(kspace))


def write(folder, general, readouts, names=("raw.list", "raw.data")):
    text, data = philips_pair(general, readouts)
    (folder / names[0]).write_bytes(text.encode())
    (folder / names[1]).write_bytes(data)
    return folder / names[1]


@pytest.mark.parametrize("names", [("raw.list", "raw.data"), ("RAW.LIST", "RAW.DATA")])
def test_coils_slices_averages_and_noise(tmp_path, names):
    readouts = [("NOI", KSPACE[..., 0], {}), *lines(KSPACE, [6], "FRX"), *lines(KSPACE, [6], "REJ")]
    for average, number in np.ndindex(2, 2):
        kspace = (number + 1) * oversampled(KSPACE) + (-1) ** average
        readouts += lines(kspace, range(3, 12), aver=average, loca=number)
    general = ["0 0 0 kx_range : -16 15", "0 0 0 ky_range : -3 5", "0 0 0 kx_oversample_factor : 2.0000"]
    write(tmp_path, general, readouts, names)
    for name in names:
        scan = read_kspace(tmp_path / name)
        assert_allclose(scan.kspace, [n * forward(only(KSPACE, range(3, 12))) for n in (1, 2)], atol=1e-5)
        assert_array_equal(scan.noise_scan, KSPACE[..., 0])
    assert [is_scan_file(tmp_path / name) for name in names] == [False, True]


@pytest.mark.parametrize(("x", "y"), [(-8, -12), (-11, -6), (-6, -4)])
def test_the_image_is_the_stated_range_of_the_forward_transform(tmp_path, x, y):
    stored = ifft(np.roll(ifft(KSPACE), (x + 8, y + 6), (1, 2)))
    general = ["0 0 0 X-resolution : 16", "0 0 0 Y-resolution : 12"]
    general += [f"0 0 0 X_range : {x} {x + 15}", f"0 0 0 Y_range : {y} {y + 11}"]
    scan = read_kspace(write(tmp_path, RANGES + general, lines(stored)))
    assert_allclose(scan.kspace[0], KSPACE, atol=1e-5)
    assert noted(scan, "moved to the centre")


@pytest.mark.parametrize(("factor", "width", "shown"), [(1, 24, 24), (1.5, 36, 24), (0.75, 18, 18)])
def test_a_scan_percentage_is_padded_to_square_pixels(tmp_path, factor, width, shown):
    general = ["0 0 0 X-resolution : 24", "0 0 0 Y-resolution : 24", f"0 0 0 ky_oversample_factor : {factor}"]
    scan = read_kspace(write(tmp_path, RANGES + general, lines(KSPACE)))
    assert_allclose(
        scan.kspace[0], forward(np.pad(KSPACE, ((0, 0), (4, 4), (width // 2 - 6,) * 2))), atol=1e-5
    )
    assert scan.mask.sum() == 16 * 12 and scan.geometry.field == (24, shown) and not scan.geometry.is_placed


def test_a_heart_phase_has_its_time(tmp_path):
    path = write(tmp_path, RANGES, lines(KSPACE, rtop=10) + lines(KSPACE, card=1, rtop=45))
    assert read_kspace(path, volume=1).geometry.timing == Timing(
        frame_time=45, varies=("phase",), position=(1,)
    )


def test_an_echo_whose_range_runs_downwards_is_turned_round(tmp_path):
    general = ["0 0 0 X-resolution : 16", "0 0 0 X_range : -8 7", "0 1 0 X_range : 8 -7"]
    second = lines(np.roll(2j * KSPACE[:, ::-1], 1, axis=1), echo=1)
    scan = read_kspace(write(tmp_path, RANGES + general, lines(KSPACE) + second), volume=1)
    assert_allclose(scan.kspace[0, :, 1:], 2j * forward(KSPACE)[:, 1:], atol=1e-5)


def test_three_dimensions_and_a_partial_echo(tmp_path):
    kspace = kspace_of((16, 12, 5))
    kspace[:, :3] = 0
    readouts = [line for z in range(5) for line in lines(kspace[:, 3:, :, z], kz=z - 2)]
    scan = read_kspace(
        write(tmp_path, ["0 0 0 kx_range : -5 7", RANGES[1], "0 0 0 kz_range : -2 2"], readouts)
    )
    assert_allclose(ifft(forward(scan.kspace.swapaxes(0, 1)), (1,))[:, 3:], kspace[:, 3:], atol=1e-5)
    assert noted(scan, "partial echo")


@pytest.mark.parametrize(
    ("general", "readouts", "cause"),
    [
        (RANGES, lines(KSPACE, range(0, 12, 2)) + lines(KSPACE, range(1, 12, 2), sign=-1), "echo-planar"),
        ([*RANGES, "0 0 0 Y-direction SENSE factor : 2.0000"], lines(KSPACE), r"SENSE scan \(factor 2\)"),
        (RANGES[:1], lines(KSPACE), "not a Cartesian image"),
        (RANGES, lines(KSPACE[:, 2:]), "14 samples"),
        (RANGES, lines(KSPACE, kind="NOI"), "no imaging lines"),
        (["0 zero 0 kx_range : -8 7"], [], "line 2 of its list"),
    ],
)
def test_scans_that_are_refused(tmp_path, general, readouts, cause):
    with pytest.raises(InputError, match=cause):
        read_kspace(write(tmp_path, general, readouts))


def test_a_short_or_missing_half(tmp_path):
    path = write(tmp_path, RANGES, lines(KSPACE))
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        read_kspace(path)
    path.with_suffix(".list").unlink()
    with pytest.raises(InputError, match="raw.list is missing"):
        read_kspace(path)
