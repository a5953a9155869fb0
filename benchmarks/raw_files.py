"""Small raw files in the scanners' formats, for the fuzzer and the tests. Samples are (coils, length)."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import ismrmrd
import numpy as np

# ISMRMRD, written by its own library


def mrd_encoding(
    matrix: Sequence[int],
    image: Sequence[int] | None = None,
    *,
    field: Sequence[float] | None = None,
    image_field: Sequence[float] | None = None,
    centre: Sequence[int] = (),
    mode: str | None = None,
    trajectory: str = "cartesian",
) -> Any:
    """An encoding, and that of its `image`. Unless a field is given, voxels are 2 x 3 x 5 mm."""
    xsd = ismrmrd.xsd

    def space(sizes: Sequence[int], millimetres: Sequence[float] | None) -> Any:
        x, y, z = (*sizes, 1)[:3]
        extent = dict(zip("xyz", map(float, millimetres or (2 * x, 3 * y, 5 * z)), strict=True))
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=x, y=y, z=z), fieldOfView_mm=xsd.fieldOfViewMm(**extent)
        )

    limits = {
        f"kspace_encoding_step_{axis}": xsd.limitType(minimum=0, maximum=matrix[axis] - 1, center=middle)
        for axis, middle in enumerate(centre or [n // 2 for n in matrix[1:]], 1)
    }
    factor = xsd.accelerationFactorType(kspace_encoding_step_1=2, kspace_encoding_step_2=1)
    parallel = mode and xsd.parallelImagingType(
        accelerationFactor=factor, calibrationMode=xsd.calibrationModeType(mode)
    )
    return xsd.encodingType(
        encodedSpace=space(matrix, field),
        reconSpace=space(image or matrix, image_field or (None if image else field)),
        encodingLimits=xsd.encodingLimitsType(**limits),
        trajectory=xsd.trajectoryType(trajectory),
        parallelImaging=parallel,
    )


def mrd_header(*encodings: Any) -> str:
    conditions = ismrmrd.xsd.experimentalConditionsType(H1resonanceFrequency_Hz=128_000_000)
    return ismrmrd.xsd.ToXML(
        ismrmrd.xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=list(encodings))
    )


def mrd_line(
    samples: np.ndarray, line: int, *flags: str, trajectory: np.ndarray | None = None, **fields: Any
) -> Any:
    """A readout from front to back in an axial slice. Keywords are fields of its head, or counters."""
    made = ismrmrd.Acquisition.from_array(np.ascontiguousarray(samples, np.complex64), trajectory)
    usual = {"read_dir": (0, 1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    for name, value in {
        **usual,
        "center_sample": samples.shape[1] // 2,
        "kspace_encode_step_1": line,
        **fields,
    }.items():
        if isinstance(value, tuple):
            getattr(made, name)[:] = value
        else:
            setattr(made.idx if hasattr(made.idx, name) else made, name, int(value))
    for flag in flags:
        made.set_flag(getattr(ismrmrd, f"ACQ_IS_{flag}"))
    return made


def write_mrd(path: Path, lines: Sequence[Any], *encodings: Any, group: str = "dataset") -> Path:
    """Add a measurement to the file."""
    with ismrmrd.File(path, "a") as file:
        file[group].header = ismrmrd.xsd.CreateFromDocument(mrd_header(*encodings))
        file[group].acquisitions = lines
    return path


# Siemens, with the headers' layout from twixtools


def twix_protocol(rows: int, lines: int, others: Mapping[str, object] | None = None) -> bytes:
    """The assignments for an image with voxels of 2 x 3 x 5 mm."""
    values = {
        "sKSpace.lBaseResolution": rows,
        "sKSpace.lPhaseEncodingLines": lines,
        "sKSpace.ucTrajectory": "0x1",
        "sSliceArray.asSlice[0].dReadoutFOV": 2 * rows,
        "sSliceArray.asSlice[0].dPhaseFOV": 3 * lines,
        "sSliceArray.asSlice[0].dThickness": 5,
        **(others or {}),
    }
    text = "".join(f"{name} = {value}\n" for name, value in values.items())
    return f"### ASCCONV BEGIN ###\n{text}### ASCCONV END ###\n".encode()


def twix_block(
    samples: np.ndarray, *flags: str, is_vd: bool = True, height: float = 0, **fields: int
) -> bytes:
    """A readout of an axial slice. Keywords are fields of its header, or counters."""
    from twixtools import mdh_def

    coils, length = samples.shape
    head = (mdh_def.Scan_header if is_vd else mdh_def.VB17_header)(UsedChannels=coils, SamplesInScan=length)
    head.SliceData.SlicePos.Tra, head.SliceData.Quaternion[:] = height, (0.5**0.5, 0, 0, 0.5**0.5)
    for name, value in {"CenterCol": length // 2, **fields}.items():
        setattr(head.Counter if hasattr(head.Counter, name) else head, name, int(value))
    mdh_def.set_flags(head, list(flags))
    mdh_def.set_dma_len(head, 192 + coils * (32 + 8 * length) if is_vd else coils * (128 + 8 * length))
    before = bytes(mdh_def.Channel_header() if is_vd else head)
    return bytes(head) * is_vd + b"".join(before + coil.astype("<c8").tobytes() for coil in samples)


def twix_measurement(protocol: bytes, blocks: Iterable[bytes], is_vd: bool = True) -> bytes:
    """One measurement, which in VB is the whole file."""
    texts = {b"Config": b"", b"Meas": b'<ParamDouble."flReadoutOSFactor"> { 2.0 }', b"MeasYaps": protocol}
    header = b"".join(name + b"\0" + struct.pack("<I", len(text)) + text for name, text in texts.items())
    end = twix_block(np.zeros((1, 16)), "ACQEND", is_vd=is_vd)
    return struct.pack("<II", 8 + len(header), len(texts)) + header + b"".join(blocks) + end


def twix_file(**measurements: bytes) -> bytes:
    """A file of VD's layout, with these measurements under their protocols' names."""
    table, start = struct.pack("<II", 0, len(measurements)), 10240
    for name, content in measurements.items():
        table += struct.pack("<IIQQ64s64s", 1, 1, start, len(content), b"", name.encode())
        start += len(content)
    return table.ljust(10240, b"\0") + b"".join(measurements.values())


# Philips

COLUMNS = "mix dyn card echo loca chan extr1 extr2 ky kz unused aver sign rf grad enc rtop rr".split()  # noqa: SIM905


def philips_pair(
    general: Iterable[str], readouts: Iterable[tuple[str, np.ndarray, dict[str, int]]]
) -> tuple[str, bytes]:
    """The .list and the .data, from lines such as `0 0 0 kx_range : -8 7`, and (type, samples, counters)."""
    rows, data = ["# === DATA DESCRIPTION FILE ===", *(f".  {line}" for line in general)], b""
    for kind, samples, counters in readouts:
        for channel, vector in enumerate(samples.astype("<c8")):
            values = {"sign": 1, "chan": channel, **counters}
            numbers = [*(values.get(name, 0) for name in COLUMNS), vector.nbytes, len(data)]
            rows.append(f"  {kind} " + " ".join(f"{number:5}" for number in numbers))
            data += vector.tobytes()
    return "\r\n".join(rows) + "\r\n", data
