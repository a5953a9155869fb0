"""The fuzzer's targets among the raw formats. Each puts the damaged part into an otherwise sound file."""

import warnings
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

import h5py
import ismrmrd
import numpy as np

from benchmarks import raw_files as files
from loa_tf.files import read_kspace

LINES = 8
SAMPLES = np.pad(np.ones((2, 1), np.complex64), ((0, 0), (8, 7)))  # an echo, and zeros that are left alone


def _read(path: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        scan = read_kspace(path, volume=0)
    assert np.isfinite(scan.kspace).all() and scan.mask is not None
    assert not (scan.kspace.any(axis=1) & ~scan.mask).any()
    assert scan.calibration is None or scan.calibration.shape == scan.kspace.shape


def _records() -> np.ndarray:
    lines = [files.mrd_line(SAMPLES, 0, "NOISE_MEASUREMENT")]
    lines += [files.mrd_line(SAMPLES, line, "PARALLEL_CALIBRATION") for line in range(2, 6)]
    lines += [files.mrd_line(SAMPLES, line, *["REVERSE"] * (line % 2)) for line in range(LINES)]
    records = np.zeros(len(lines), ismrmrd.hdf5.acquisition_dtype)
    for index, line in enumerate(lines):
        head = np.frombuffer(line.getHead(), records.dtype["head"])[0]
        records[index] = head, line.traj.ravel(), line.data.view(np.float32).ravel()
    return records


RECORDS = _records()
HEADER = files.mrd_header(files.mrd_encoding((16, LINES), (8, LINES), mode="separate"))


def _mrd(path: Path, header: bytes, records: np.ndarray) -> None:
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file["dataset/xml"], file["dataset/data"] = np.array([header]), records
    _read(path.with_suffix(".h5"))


def _mrd_header(path: Path) -> None:
    _mrd(path, path.read_bytes(), RECORDS)


def _mrd_heads(path: Path) -> None:
    records = RECORDS.copy()
    records["head"] = np.frombuffer(
        path.read_bytes().ljust(RECORDS["head"].nbytes, b"\0"), RECORDS.dtype["head"]
    )
    _mrd(path, HEADER.encode(), records)


def _twix_measurement(protocol: bytes, is_vd: bool) -> bytes:
    blocks = [files.twix_block(SAMPLES, "NOISEADJSCAN", is_vd=is_vd)]
    blocks += [files.twix_block(SAMPLES, is_vd=is_vd, Lin=line, CenterLin=4) for line in range(LINES)]
    return files.twix_measurement(protocol, blocks, is_vd)


def _twix_protocol(path: Path) -> None:
    path.with_suffix(".dat").write_bytes(_twix_measurement(path.read_bytes(), is_vd=False))
    _read(path.with_suffix(".dat"))


LIST, DATA = files.philips_pair(
    ["0 0 0 kx_range : -8 7", "0 0 0 ky_range : -4 3", "0 0 0 kx_oversample_factor : 2.0"]
    + ["0 0 0 Y-resolution : 8", "0 0 0 Y_range : -8 -1"],
    [("NOI", SAMPLES, {}), *(("STD", SAMPLES, {"ky": line - 4}) for line in range(LINES))],
)


def _philips(path: Path) -> None:
    path.with_suffix(".data").write_bytes(DATA)
    _read(path)


TARGETS: dict[str, tuple[Callable[[Path], None], Sequence[str | bytes]]] = {
    "ismrmrd.xml": (_mrd_header, [HEADER]),
    "ismrmrd.heads": (_mrd_heads, [RECORDS["head"].tobytes()]),
    "philips.list": (_philips, [LIST]),
}
if find_spec("twixtools"):
    PROTOCOL = files.twix_protocol(8, LINES)
    VB, VD = (_twix_measurement(PROTOCOL, is_vd) for is_vd in (False, True))
    TARGETS["twix.protocol"] = (_twix_protocol, [PROTOCOL.decode()])
    TARGETS["twix.dat"] = (_read, [VB, files.twix_file(adjustment=VD, scan=VD)])
