"""fastMRI's prostate files: `kspace` (averages, slices, coils, readout, lines) and its `calibration_data`.

The averages of a T2 scan take the even and the odd lines in turn. In a diffusion scan the first axis holds
images of different weightings, which are kept apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import h5py
import numpy as np

from loa_tf.files.limits import check_size
from loa_tf.files.raw import RawScan, Readout, Role
from loa_tf.files.vendors.mrd import as_scan
from loa_tf.files.vendors.mrd.header import Header

NAMES = {Role.IMAGE: "kspace", Role.CALIBRATION: "calibration_data"}


def is_prostate(found: Mapping[str, h5py.Dataset]) -> bool:
    """Whether a file's datasets have this layout."""
    if not {*NAMES.values(), "ismrmrd_header"} <= found.keys():
        return False
    kspace, calibration = (found[name] for name in NAMES.values())
    is_complex = kspace.dtype.kind == calibration.dtype.kind == "c"
    return is_complex and kspace.ndim == 5 and kspace.shape[1:3] == calibration.shape[:-2]


def describe(path: Path, file: h5py.File, header: Header) -> RawScan:
    """The file as a raw scan, with a readout for each line that is not zero."""
    kspace, calibration = (file[name] for name in NAMES.values())
    repeats, slices, coils, length, width = kspace.shape
    check_size((slices, coils, length, width))
    check_size((repeats, slices, width))
    encoding = header.encodings[0]
    is_diffusion = "coil_sens_maps" in file or "DIFF" in str(file.attrs.get("acquisition", "")).upper()
    sizes = np.array([np.abs(kspace[repeat, slices // 2]).sum(axis=(0, 1)) for repeat in range(repeats)])
    peak = sizes.sum(axis=0).argmax()  # the header counts the lines that were measured, which may be padded
    centre = min((width // 2, encoding.middle()[0]), key=lambda line: abs(line - peak))

    readouts = []
    for number in range(slices):
        for repeat, measured in enumerate(sizes != 0):
            volume, average = ((0, repeat), 0) if is_diffusion else ((0, 0), repeat)
            head = Readout(
                repeat, Role.IMAGE, coils, length, length // 2, 0, 0, number, volume, average=average
            )
            readouts += [replace(head, line=line) for line in np.flatnonzero(measured).tolist()]
        rows, count = calibration.shape[2:]
        head = Readout(centre - count // 2, Role.CALIBRATION, coils, rows, rows // 2, 0, 0, number, (0, 0))
        readouts += [replace(head, line=head.address + line) for line in range(count)]
    encoding = replace(encoding, centre=(centre, 0), has_separate_reference=True)
    load = partial(_load, path.absolute())
    scan = as_scan(
        readouts, load, ("echo", "diffusion"), replace(header, encodings=[encoding], is_siemens=False)
    )
    kind = f"diffusion scan, whose {repeats} images are volumes" if is_diffusion else "scan"
    return replace(scan, notes=(f"It was read as a fastMRI prostate {kind}.", *scan.notes))


def _load(path: Path, readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
    """An `address` is an image line's place on the first axis, or the first calibration line's number."""
    with h5py.File(path, "r") as file:
        for number, group in groupby(readouts, lambda readout: readout.slice):
            planes: dict[tuple[Role, int], np.ndarray] = {}
            for readout in group:
                is_image, key = readout.role is Role.IMAGE, (readout.role, readout.address)
                if key not in planes:
                    plane = file[NAMES[readout.role]][(readout.address, number) if is_image else number]
                    planes[key] = plane.astype(np.complex64, copy=False)
                yield planes[key][..., readout.line - (0 if is_image else readout.address)]
