"""ISMRMRD's measurements, volumes and refusals, and fastMRI's use of its header."""

import tracemalloc

import h5py
import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.raw_files import mrd_encoding, mrd_header, mrd_line, write_mrd
from loa_tf._support.errors import InputError
from loa_tf.files import Image, read_kspace, read_reference
from loa_tf.files.arrays import hdf5
from loa_tf.files.records import Request
from tests.files.raw.signals import ifft, kspace_of, mrd_lines, noted

SHAPE = (16, 12)
KSPACE, ALL, ENCODING = kspace_of(SHAPE), range(12), mrd_encoding(SHAPE)


def test_volumes_keep_their_relative_phase_and_scale(tmp_path):
    factors = {(0, 0): 1, (0, 1): 2j, (1, 0): -0.5, (1, 1): 3}
    lines = [x for (e, r), f in factors.items() for x in mrd_lines(f * KSPACE, ALL, contrast=e, repetition=r)]
    path = write_mrd(tmp_path / "raw.mrd", lines[::-1], ENCODING)
    with pytest.raises(InputError, match=r"4 volumes \(by echo and repetition\); choose one with `volume`"):
        hdf5.read(path, Request("kspace"))
    first = hdf5.read(path, Request("kspace", volume=0))
    assert first.volumes == 4
    for volume, factor in enumerate(factors.values()):
        assert_array_equal(first.read_volume(volume).array[0], factor * KSPACE)


def test_several_measurements_need_a_choice(tmp_path):
    path = tmp_path / "raw.h5"
    write_mrd(path, [mrd_line(KSPACE[..., 0], 0, "NOISE_MEASUREMENT")], ENCODING, group="adjustment")
    write_mrd(path, mrd_lines(KSPACE, ALL), ENCODING, group="first")
    assert_array_equal(read_kspace(path).kspace[0], KSPACE)
    write_mrd(path, mrd_lines(2 * KSPACE, ALL), ENCODING, group="second")
    with pytest.raises(
        InputError, match=r"first \(12 lines\), second \(12 lines\); choose one with `variable`"
    ):
        read_kspace(path)
    assert_array_equal(read_kspace(path, variable="second").kspace[0], 2 * KSPACE)
    with pytest.raises(InputError, match="it holds adjustment, first, second"):
        read_kspace(path, variable="third")


def test_waveforms_are_no_measurement(tmp_path):
    path = write_mrd(tmp_path / "raw.h5", mrd_lines(KSPACE, ALL), ENCODING)
    with ismrmrd.Dataset(path) as file:
        file.append_waveform(ismrmrd.Waveform.from_array(np.ones((2, 9), np.uint32)))
    assert_array_equal(read_kspace(path).kspace[0], KSPACE)


def test_lines_of_other_encodings_are_left_out(read_mrd):
    scan = read_mrd(mrd_lines(KSPACE, ALL) + mrd_lines(KSPACE, [1], encoding_space_ref=1), ENCODING, ENCODING)
    assert_array_equal(scan.kspace[0], KSPACE)
    assert noted(scan, "other encodings")


@pytest.mark.parametrize(
    ("trajectory", "name"), [("spiral", "spiral"), ("radial", "radial"), ("other", "`trajectory`")]
)
def test_other_trajectories_are_refused_by_name(read_mrd, trajectory, name):
    with pytest.raises(InputError, match=name):
        read_mrd(mrd_lines(KSPACE, ALL), mrd_encoding(SHAPE, trajectory=trajectory))


def test_the_readouts_own_trajectories_are_checked(read_mrd):
    def lines(path):
        return [mrd_line(KSPACE[..., c], c, trajectory=np.stack(path(c), 1).astype(np.float32)) for c in ALL]

    k = np.arange(-8, 8)
    assert_array_equal(read_mrd(lines(lambda c: (k + c, k - c)), ENCODING).kspace[0], KSPACE)
    spokes = read_mrd(lines(lambda c: (k * np.cos(c), k * np.sin(c))), ENCODING, guess=False)
    assert spokes.trajectory.shape == (len(ALL), 16, 2)


def test_multiband_is_refused_by_name(read_mrd):
    encoding, xsd = mrd_encoding(SHAPE, mode="embedded"), ismrmrd.xsd
    encoding.parallelImaging.multiband = xsd.multibandType(
        spacing=[xsd.multibandSpacingType(dZ=[30.0])],
        deltaKz=0.5,
        multiband_factor=3,
        calibration=xsd.multibandCalibrationType("separable2D"),
        calibration_encoding=0,
    )
    with pytest.raises(InputError, match="multiband.* 3 slices"):
        read_mrd(mrd_lines(KSPACE, ALL), encoding)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([mrd_line(KSPACE[..., c], 0) for c in ALL], "same line number"),
        (mrd_lines(KSPACE, ALL, "NOISE_MEASUREMENT"), "no imaging lines"),
        (mrd_lines(KSPACE, [5]) + mrd_lines(KSPACE[:2], [6]), "different numbers of coils"),
        (mrd_lines(KSPACE, ALL, discard_pre=16), "without samples"),
        (mrd_lines(KSPACE, ALL, encoding_space_ref=2), "encoding that its header does not have"),
        (mrd_lines(KSPACE * np.nan, ALL), "NaN"),
    ],
)
def test_lines_that_make_no_image(read_mrd, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_mrd(lines, ENCODING)


def many_lines(path):
    with ismrmrd.Dataset(path) as file:
        file.write_xml_header(mrd_header(ENCODING))
        file.append_acquisition(mrd_line(KSPACE[..., 6], 6))
    with h5py.File(path, "r+") as file:
        file["dataset/data"].resize((3_000_000,))


def long_lines(path):
    with h5py.File(write_mrd(path, mrd_lines(KSPACE, ALL), ENCODING), "r+") as file:
        records = file["dataset/data"][...]
        records["head"]["number_of_samples"] = 60_000
        file["dataset/data"][...] = records


def unstored(shape, dtype):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("kspace", shape, dtype, chunks=(1,) * len(shape))

    return write


def one_line(coils, matrix):
    return lambda path: write_mrd(path, [mrd_line(np.ones((coils, 2)), matrix[1] // 2)], mrd_encoding(matrix))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (many_lines, "3,000,000 lines, and does not store them"),
        (long_lines, "more samples than it stores"),
        (one_line(2000, (256, 256)), "2000 coils"),
        (one_line(1, (60000, 60000)), "limits"),
        (one_line(32, (4096, 4096)), "stores only 64"),
        (unstored((32, 32), np.dtype(("<f4", (2**16,)))), "not numbers"),
        (unstored((32, 32), "S300000"), "not numbers"),
        (unstored((16, 2048, 2048), np.complex64), "and stores 0"),
    ],
)
def test_small_files_that_claim_much_are_refused_before_memory_is_taken(tmp_path, write, cause):
    write(tmp_path / "small.h5")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_kspace(tmp_path / "small.h5")
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def write_fastmri(path, kspace, encoding, **others):
    with h5py.File(path, "w") as file:
        file.update({"kspace": kspace, "ismrmrd_header": mrd_header(encoding), **others})
    return path


@pytest.mark.parametrize("coils", [1, 3])
def test_fastmri(tmp_path, coils):
    kspace, columns = np.stack([kspace_of((36, 31), seed, coils) for seed in range(2)]), np.arange(31) % 3 < 2
    others = {"mask": columns.astype(np.float32), "reconstruction_rss": np.ones((2, 18, 27))}
    path = write_fastmri(tmp_path / "file.h5", kspace.squeeze(), mrd_encoding((36, 31), (18, 27)), **others)
    scan = read_kspace(path)
    assert_array_equal(scan.kspace, kspace)
    assert_array_equal(scan.mask, np.tile(columns, (36, 1)))
    assert_allclose(np.diag(scan.geometry.affine), (2, 3, 5, 1))
    combined = np.linalg.norm(ifft(kspace), axis=1)
    assert_allclose(abs(read_reference(path)), combined[:, 9:27, 2:29], atol=1e-5)
    assert_allclose(Image(combined, scan.geometry).cropped().geometry.affine[:3, 3], (18, 6, 0))


@pytest.mark.parametrize(
    ("matrix", "field", "image", "crop", "voxel"),
    [
        ((640, 368), (280, 161.42, 4.5), (320, 320), (320, 320), (0.4375, 0.4375, 3)),  # a knee of fastMRI
        ((80, 46), (280, 158, 4.5), (40, 40), (40, 40), (3.5, 3.5, 3)),
        ((80, 40), (280, 140, 3), (80, 80), (40, 40), (3.5, 3.5, 3)),  # the scanner's image is interpolated
        ((80, 28), (280, 140, 3), (40, 40), (40, 28), (3.5, 5, 3)),  # and here only across the lines
    ],
)
def test_fastmri_s_crop_is_the_header_s_image(tmp_path, matrix, field, image, crop, voxel):
    encoding = mrd_encoding(matrix, image, field=field, image_field=(140, 140, 3))
    geometry = read_kspace(write_fastmri(tmp_path / "file.h5", kspace_of(matrix, coils=1), encoding)).geometry
    assert geometry.field == crop
    assert_allclose(np.diag(geometry.affine)[:3], voxel)
