"""The files of public collections as they are downloaded, and GE's."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.raw_files import mrd_encoding, mrd_header
from loa_tf import InputError, read_kspace
from loa_tf.files.kspace import Volumes
from tests.files.raw.signals import fft, ifft, kspace_of, noted, only, oversampled

STACK = np.stack([kspace_of((16, 21), seed) for seed in range(3)])
WIDE = np.stack([oversampled(kspace) for kspace in STACK])
HEADER = mrd_header(mrd_encoding((32, 28), (16, 14), centre=[10]))  # phase oversampling, and 75% resolution


def write(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def padded(kspace):
    return np.pad(kspace, ((0, 0), (0, 0), (0, 0), (4, 3)))


def test_prostate_averages_take_even_and_odd_lines_and_drift(tmp_path):
    averages = [only(WIDE, range(n % 2, 21, 2)) * np.exp(0.8j * n) for n in range(3)]
    arrays = {"kspace": averages, "calibration_data": 2 * WIDE[..., 4:16], "ismrmrd_header": HEADER}
    scan = read_kspace(write(tmp_path / "AXT2.h5", **arrays, reconstruction_rss=np.ones((3, 16, 14))))
    assert_allclose(scan.kspace, padded(STACK), atol=0.01 * abs(STACK).max())
    assert_allclose(scan.calibration, padded(2 * only(STACK, range(4, 16))), atol=1e-4)
    assert scan.geometry.field == (16, 14) and not scan.geometry.is_placed and noted(scan, "drifted")


def test_prostate_diffusion_weightings_are_volumes(tmp_path):
    images = [only(WIDE, range(0, 21, 2)) * weight for weight in (1, 0.3j)]
    arrays = {"kspace": images, "calibration_data": WIDE[..., 4:16], "ismrmrd_header": HEADER}
    first, second = Volumes(write(tmp_path / "AXDIFF.h5", **arrays, coil_sens_maps=np.ones_like(WIDE)))
    assert_allclose(first.kspace, padded(only(STACK, range(0, 21, 2))), atol=1e-4)
    assert_allclose(second.kspace, 0.3j * first.kspace, atol=1e-4)


def test_calgary_campinas(tmp_path):
    """Its authors' image is the inverse transform with no shift at all."""
    uncentred = fft(np.fft.fftshift(ifft(STACK), (2, 3)))
    stored = np.ascontiguousarray(np.moveaxis(uncentred, 1, -1), np.complex64)
    scan = read_kspace(write(tmp_path / "e1.h5", kspace=stored.view(np.float32)))
    expected = np.moveaxis(np.fft.ifft2(stored, axes=(1, 2), norm="ortho"), -1, 1)
    assert_allclose(abs(ifft(scan.kspace)), abs(expected), atol=1e-5)
    assert noted(scan, "Calgary") and scan.geometry.affine is None


def test_a_ge_archive_is_refused_with_its_converter(tmp_path):
    for path in (
        write(tmp_path / "ScanArchive_1.h5", blob=np.ones((9, 9), np.uint8)),
        write(tmp_path / "renamed.h5", **{"Header/a.xml": "<a/>", "Data/b": np.ones(9, np.uint8)}),
    ):
        with pytest.raises(InputError, match="ge_to_ismrmrd"):
            read_kspace(path)
