"""Radial scans in the files of scanners."""

from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import (
    mrd_encoding,
    mrd_line,
    twix_block,
    twix_file,
    twix_measurement,
    twix_protocol,
    write_mrd,
)
from loa_tf import InputError, read_kspace
from tests.off_grid.signals import POINTS, SIDES, partitioned, scan_of

KSPACE = scan_of(slices=4)[0]
PLAIN = mrd_encoding(SIDES, field=(64, 64, 5), trajectory="radial")


def spokes(kspace, points=POINTS, **fields):
    paths = [None] * len(POINTS) if points is None else points.astype(np.float32)
    return [mrd_line(kspace[:, n], n, trajectory=path, **fields) for n, path in enumerate(paths)]


@pytest.fixture
def read(tmp_path):
    names = (tmp_path / f"{number}.h5" for number in count())
    return lambda lines, encoding=PLAIN, **options: read_kspace(
        write_mrd(next(names), lines, encoding), **options
    )


@pytest.mark.parametrize(
    ("factor", "unit"),
    [(1 / 32, "cycles per pixel"), (1, "field of view"), (np.pi / 16, "radians"), (1 / 0.064, "1/m")],
)
def test_the_header_settles_the_units(read, factor, unit):
    scan = read(spokes(KSPACE[0], POINTS * factor))
    assert_array_equal(scan.kspace, KSPACE[:1])
    assert_allclose(scan.trajectory, POINTS, atol=1e-4)
    assert scan.shape == SIDES and any(unit in note for note in scan.notes)
    assert_allclose(np.linalg.norm(scan.geometry.affine[:3, :3], axis=0), (2, 2, 5))


def test_an_oversampled_field_is_kept_and_can_be_cropped(read):
    encoding = mrd_encoding(
        (64, 21), SIDES, field=(128, 64, 5), image_field=(64, 64, 5), trajectory="goldenangle"
    )
    scan = read(spokes(KSPACE[0], POINTS / 32), encoding)
    assert (scan.shape, scan.geometry.field) == ((64, 64), SIDES)
    assert_allclose(scan.trajectory, 2 * POINTS, atol=1e-4)
    assert_allclose(read(spokes(KSPACE[0]), encoding, shape=SIDES).trajectory, POINTS, atol=1e-4)


def test_slices_frames_noise_weights_and_discarded_samples(read):
    weighted = np.dstack([POINTS, np.linalg.norm(POINTS, axis=-1)])
    lines = [mrd_line(KSPACE[0, :, 0], 0, "NOISE_MEASUREMENT")]
    for frame, number in np.ndindex(2, 2):
        place = {"slice": number, "position": (0, 0, -6.0 * number), "repetition": frame, "discard_pre": 3}
        lines += spokes(KSPACE[2 * frame + number], weighted * [1 - 2 * frame, 1, 1], **place)
    scan = read(lines, volume=1)
    assert_array_equal(scan.kspace, KSPACE[[3, 2]] * (np.arange(64) >= 3))
    assert_allclose(scan.trajectory[:, 3:], (POINTS * [-1, 1])[:, 3:], atol=1e-4)
    assert scan.noise_scan.shape == (4, 64) and any("density weights" in note for note in scan.notes)


@pytest.mark.parametrize("by_counter", [True, False])
def test_a_stack_of_stars_becomes_slices_in_their_places(read, by_counter):
    lines = []
    for n, part in enumerate(partitioned(KSPACE)):
        points = np.dstack([POINTS / 32, np.full(POINTS.shape[:2], n / 4 - 0.5)])
        lines += spokes(part, POINTS, kspace_encode_step_2=n) if by_counter else spokes(part, points)
    scan = read(lines, mrd_encoding((*SIDES, 4), field=(64, 64, 12), trajectory="radial"))
    assert_allclose(scan.kspace, KSPACE, atol=1e-4)
    assert_allclose(scan.geometry.affine @ (16, 16, 3, 1), (0, 0, 3, 1))


def test_a_trajectory_can_be_given(read):
    lines = spokes(KSPACE[0], None) + spokes(KSPACE[1], None, slice=1)
    for points in (POINTS, POINTS.T, np.vstack([POINTS, POINTS])):
        assert_allclose(read(lines, trajectory=points).trajectory, POINTS, atol=1e-4)
    for options, cause in [
        ({}, "`trajectory`"),
        ({"trajectory": POINTS[1:]}, "does not fit"),
        ({"trajectory": POINTS * 3}, "no usual unit"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(lines, **options)


def test_siemens_spokes_with_a_given_trajectory(tmp_path):
    pytest.importorskip("twixtools")
    protocol = twix_protocol(*SIDES, {"sKSpace.ucTrajectory": "0x2", "sSliceArray.asSlice[0].dPhaseFOV": 64})
    blocks = [twix_block(KSPACE[0, :, n].conj(), Lin=n) for n in range(len(POINTS))]
    (tmp_path / "meas.dat").write_bytes(twix_file(scan=twix_measurement(protocol, blocks)))
    scan = read_kspace(tmp_path / "meas.dat", trajectory=POINTS)
    assert_array_equal(scan.kspace, KSPACE[:1])
    assert_allclose(scan.trajectory, 2 * POINTS, atol=1e-4)
    assert (scan.shape, scan.geometry.field) == ((64, 64), SIDES)
