"""ISMRMRD raw data, 2-D Cartesian: an XML header, and one record for each line of k-space.

The records are read in bulk with h5py and the header with ElementTree, since the `ismrmrd` package's
parser refuses the partial headers that some programs write. Rows are the readout, as in fastMRI.
"""

from xml.etree import ElementTree

import h5py
import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats.axes import choose_volume
from loa_tf.data.formats.limits import MAX_SAMPLES, check_size
from loa_tf.data.formats.records import LPS_TO_RAS, Geometry, Request, Stored
from loa_tf.physics.fourier import fft2c, ifft2c

MAX_LINES = 2**22
VOLUME_COUNTERS = ("contrast", "phase", "repetition", "set")
NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
    "PHASE_STABILIZATION_REFERENCE",
    "PHASE_STABILIZATION",
)


class Header:
    """The first encoding in an ISMRMRD header."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        check_size(dataset.shape)
        self._root = ElementTree.fromstring(dataset[...].ravel()[0])
        self.matrix = np.array(self._triple("encodedSpace/matrixSize"), int)
        self.voxel = self._triple("encodedSpace/fieldOfView_mm") / np.maximum(self.matrix, 1)

    def text(self, path: str) -> str:
        """The text at `path` under the encoding, in lower case; empty if there is none."""
        steps = "/".join("{*}" + step for step in f"encoding/{path}".split("/"))
        return self._root.findtext(steps, "").strip().lower()

    def field(self) -> tuple[int, int]:
        """Rows and columns of the encoded grid that lie in the reconstructed field of view."""
        millimetres = self._triple("reconSpace/fieldOfView_mm")[:2]
        known = (self.voxel[:2] > 0).all() and (millimetres > 0).all()
        size = millimetres / self.voxel[:2] if known else self._triple("reconSpace/matrixSize")[:2]
        rows, columns = np.where(size >= 1, np.minimum(size.round(), self.matrix[:2]), self.matrix[:2])
        return int(rows), int(columns)

    def affine(self) -> np.ndarray | None:
        """The voxel size alone, as the header says nothing of position."""
        return np.diag([*self.voxel[:2], self.voxel[2] or 1, 1]) if (self.voxel[:2] > 0).all() else None

    def _triple(self, path: str) -> np.ndarray:
        return np.array([float(self.text(f"{path}/{axis}") or 0) for axis in "xyz"])


def read(dataset: h5py.Dataset, header: Header, request: Request) -> Stored:
    """Sort the lines into (slices, coils, readout, phase), with the readout's oversampling removed."""
    if header.text("trajectory") not in ("cartesian", ""):
        raise InputError(f"its trajectory is {header.text('trajectory')}; only Cartesian data are read")
    if header.matrix[2] > 1:
        raise InputError(f"it is encoded in 3-D ({header.matrix[2]} partitions); only 2-D slices are read")
    check_size(header.matrix[:2].tolist())
    if dataset.size > MAX_LINES or dataset.file.id.get_filesize() > 16 * MAX_SAMPLES:
        raise InputError(
            f"it claims {dataset.size:,} lines, or more samples than the limit of {MAX_SAMPLES:,}"
        )
    records = dataset[...]
    lines = records[~_flagged(records, *NOT_IMAGING) & (records["head"]["encoding_space_ref"] == 0)]
    if not len(lines):
        raise InputError("it holds no imaging lines")
    separate = header.text("parallelImaging/calibrationMode") in ("separate", "external")
    is_reference = _flagged(lines, "PARALLEL_CALIBRATION") & separate
    reference, lines = lines[is_reference], _one_volume(lines[~is_reference], request.volume)

    numbers, first = np.unique(lines["head"]["idx"]["slice"], return_index=True)
    heads = lines["head"][first]
    order = np.argsort(heads["position"] @ heads["slice_dir"][0], kind="stable")
    coils = int(heads["active_channels"][0])
    check_size((len(numbers), coils, *header.matrix[:2]))
    kspace, mask = _fill(lines, numbers[order], coils, header)
    calibration = _fill(reference, numbers[order], coils, header)[0] if len(reference) else None
    is_noise = _flagged(records, "NOISE_MEASUREMENT") & (records["head"]["active_channels"] == coils)
    noise = [_samples(record) for record in records[is_noise]]
    axes = ("s" if len(numbers) > 1 else "1") + "chw"
    geometry = Geometry(_affine(heads[order], header), header.field(), axes=axes)
    return Stored(kspace, geometry, "kspace", mask, np.hstack(noise) if noise else None, calibration)


def _flagged(records: np.ndarray, *names: str) -> np.ndarray:
    import ismrmrd

    bits = sum(1 << (getattr(ismrmrd, f"ACQ_IS_{name}") - 1) for name in names)
    return records["head"]["flags"] & np.uint64(bits) != 0


def _one_volume(lines: np.ndarray, volume: int | None) -> np.ndarray:
    counters = np.column_stack([lines["head"]["idx"][name] for name in VOLUME_COUNTERS])
    volumes = np.unique(counters, axis=0)
    varying = [name for name, values in zip(VOLUME_COUNTERS, volumes.T, strict=True) if np.ptp(values)]
    chosen = choose_volume(len(volumes), volume, f"volumes (by {' and '.join(varying)})")
    return lines[(counters == volumes[chosen]).all(axis=1)]


def _samples(record: np.void) -> np.ndarray:
    head = record["head"]
    return record["data"].view(np.complex64).reshape(head["active_channels"], head["number_of_samples"])


def _fill(lines: np.ndarray, slices: np.ndarray, coils: int, header: Header) -> tuple[np.ndarray, np.ndarray]:
    """k-space and its mask. Lines that were measured more than once are averaged."""
    (height, width), rows = header.matrix[:2], header.field()[0]
    centre = int(header.text("encodingLimits/kspace_encoding_step_1/center") or 0) or width // 2
    kept = slice(height // 2 - rows // 2, height // 2 - rows // 2 + rows)
    nearest = np.clip(np.round((np.arange(rows) - rows // 2) * height / rows) + height // 2, 0, height - 1)
    kspace = np.zeros((len(slices), coils, rows, width), np.complex64)
    mask = np.zeros((len(slices), rows, width), bool)
    for i, number in enumerate(slices):
        total, count = np.zeros((coils, height, width), np.complex64), np.zeros((height, width), np.float32)
        own = lines[lines["head"]["idx"]["slice"] == number]
        for record, is_reversed in zip(own, _flagged(own, "REVERSE"), strict=True):
            head, samples = record["head"], _samples(record)
            length = samples.shape[1]
            echo = length // 2 if length == height else int(head["center_sample"]) or length // 2
            used = np.arange(head["discard_pre"], length - int(head["discard_post"]))
            row = (length - 1 - used if is_reversed else used) - echo + height // 2
            column = int(head["idx"]["kspace_encode_step_1"]) - centre + width // 2
            if not 0 <= column < width or row.min() < 0 or row.max() >= height:
                raise InputError(f"a line lies outside the {height}x{width} matrix that its header gives")
            total[:, row, column] += samples[:, used]
            count[row, column] += 1
        total /= np.maximum(count, 1)
        mask[i] = count[nearest.astype(int)] > 0
        kspace[i] = fft2c(ifft2c(total)[:, kept]) * mask[i] if rows < height else total
    return kspace, mask


def _affine(heads: np.ndarray, header: Header) -> np.ndarray | None:
    """From each slice's centre and directions, which are in DICOM's patient coordinates."""
    scaling = header.affine()
    directions = np.column_stack([heads[name][0] for name in ("read_dir", "phase_dir", "slice_dir")])
    if scaling is None or not abs(np.linalg.det(directions)) > 0.5:
        return scaling
    affine = np.eye(4)
    affine[:3, :3] = directions @ scaling[:3, :3]
    span = heads["position"][-1] - heads["position"][0]
    if abs(span @ directions[:, 2]) > 0:
        affine[:3, 2] = span / (len(heads) - 1)
    affine[:3, 3] = heads["position"][0] - affine[:3, :2] @ (header.field()[0] // 2, header.matrix[1] // 2)
    return LPS_TO_RAS @ affine
