"""The protocol at the head of a Siemens measurement, and the encoding that it describes."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf.files.raw import Encoding, Readout, Times
from loa_tf.files.raw.ramps import Ramps

TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral", 8: "BLADE"}
SEPARATE_REFERENCE = 4  # a value of ucRefScanMode
INVERSIONS = (1, 2)  # the values of ucInversion that are not "off"
TRAPEZOID, SINUSOID = 2, 4  # values of alRegridMode
LONGEST_LINE = 300
EXAM = {
    "ManufacturerModelName": "Dicom.ManufacturersModelName",
    "MagneticFieldStrength": "MeasYaps.sProtConsistencyInfo.flNominalB0",
    "PatientPosition": "Dicom.tPatientPosition",
    "ProtocolName": "MeasYaps.tProtocolName",
    "FrameOfReferenceUID": "Meas.tFrameOfReference",
}


class Protocol:
    """A measurement's parameters, from the bytes of its header."""

    def __init__(self, header: bytes) -> None:
        from twixtools.twixprot import parse_ascconv, parse_xprot

        texts = dict(_sections(header))
        assignments = [
            line.strip() + "\n" for line in texts.get("MeasYaps", "").split("\n") if _is_plain(line)
        ]
        if not assignments:
            raise InputError("its protocol is missing or damaged")
        self.sections = {
            "MeasYaps": parse_ascconv("".join(assignments)),
            **{name: parse_xprot(texts.get(name, "")) for name in ("Meas", "Dicom")},
        }

    def value(self, path: str) -> Any:
        """The parameter at a dotted path, or None. Siemens leaves out those that are zero."""
        node: Any = self.sections
        try:
            for step in path.split("."):
                node = node[int(step) if step.isdigit() else step]
        except (LookupError, TypeError):
            return None
        return node

    def number(self, path: str) -> float:
        """A parameter that is positive, or else 0."""
        value = self.value(path)
        return value if isinstance(value, int | float) and 0 < value < math.inf else 0

    @property
    def is_pulseq(self) -> bool:
        """Whether the sequence came from a Pulseq file, of which the protocol knows only the field."""
        return "pulseq" in str(self.value("MeasYaps.tSequenceFileName")).lower()

    def exam(self) -> dict[str, Any]:
        """The scanner and the protocol, as `Geometry.exam`."""
        stated = {keyword: self.value(path) for keyword, path in EXAM.items()}
        stated["FrameOfReferenceUID"] = stated["FrameOfReferenceUID"] or self.value("Meas.FrameOfReference")
        stated["ImagingFrequency"] = self.number("MeasYaps.sTXSPEC.asNucleusInfo.0.lFrequency") / 1e6
        stated["StudyDate"] = str(self.value("Meas.PrepareTimestamp") or "")[:10].replace("-", "")
        return {"Manufacturer": "SIEMENS"} | {keyword: value for keyword, value in stated.items() if value}

    def table(self) -> list[float]:
        """How far the table was moved. Blocks count from the isocentre, and the scanner's DICOM adds this."""
        return [float(self.value(f"MeasYaps.lScanRegionPos{axis}") or 0) for axis in ("Sag", "Cor", "Tra")]

    def times(self) -> Times:
        """The protocol keeps defaults for echoes and inversions that are not played, and for Pulseq."""

        def listed(name: str, unit: float, count: float = 16) -> list[float]:
            values = (self.number(f"MeasYaps.{name}.{n}") / unit for n in range(int(min(count, 128))))
            return list(takewhile(bool, values))

        if self.is_pulseq:
            return Times()
        inverts = self.number("MeasYaps.sPrepPulses.ucInversion") in INVERSIONS
        return Times(
            listed("alTE", 1000, self.number("MeasYaps.lContrasts") or 128),
            listed("alTR", 1000),
            listed("alTI", 1000) if inverts else [],
            listed("adFlipAngleDegree", 1),
            self.number("Meas.lEchoSpacing") / 1000,
        )

    def encoding(self, lines: Sequence[Readout], centre: tuple[int, int]) -> Encoding:
        """The encoding of the image `lines`, whose headers put zero frequency at `centre`."""

        def kspace(name: str) -> float:
            return self.number(f"MeasYaps.sKSpace.{name}")

        names = ("dReadoutFOV", "dPhaseFOV", "dThickness")
        shown = tuple(self.number(f"MeasYaps.sSliceArray.asSlice.0.{name}") for name in names)
        is_3d = len({readout.partition for readout in lines}) > 1
        if self.is_pulseq:
            steps = [readout.line for readout in lines], [readout.partition for readout in lines]
            sizes, oversampling = [lines[0].length, *map(_count, steps)], [1.0, 1.0, 1.0]
        else:
            oversampling = [
                self.number("Meas.flReadoutOSFactor") or 2,
                1 + kspace("dPhaseOversamplingForDialog"),
                1 + kspace("dSliceOversamplingForDialog") * is_3d,
            ]
            transformed = self.number("Meas.iPEFTLength") / (2 if kspace("uc2DInterpolation") else 1)
            sizes = [
                round(kspace("lBaseResolution") * oversampling[0]),
                round(transformed or kspace("lPhaseEncodingLines") / (kspace("dPhaseResolution") or 1)),
                round(self.number("Meas.i3DFTLength") or kspace("lPartitions")) if is_3d else 1,
            ]
        code = kspace("ucTrajectory") or 1
        return Encoding(
            tuple(sizes),
            tuple(size * factor for size, factor in zip(shown, oversampling, strict=True)),
            tuple(round(size / factor) for size, factor in zip(sizes, oversampling, strict=True)),
            shown,
            centre=(centre[0] or sizes[1] // 2, centre[1] or sizes[2] // 2),
            trajectory=TRAJECTORIES.get(int(code), f"Siemens' number {code}"),
            bands=self._bands(),
            has_separate_reference=self.number("MeasYaps.sPat.ucRefScanMode") == SEPARATE_REFERENCE,
            ramps=self._ramps(lines[0].length),
        )

    def _bands(self) -> int:
        """Siemens' own sequences have a field for it. Minnesota's use one of the free parameters."""
        is_cmrr = "cmrr_mb" in str(self.value("MeasYaps.tSequenceFileName")).lower()
        free = ["sWipMemBlock.alFree.13", "sWiPMemBlock.alFree.13"] * is_cmrr
        return int(max(self.number(f"MeasYaps.{n}") for n in ("sSliceAcceleration.lMultiBandFactor", *free)))

    def _ramps(self, length: int) -> Ramps | None:
        mode = self.number("Meas.alRegridMode.0")
        if mode < TRAPEZOID:
            return None
        if mode not in (TRAPEZOID, SINUSOID):
            raise InputError(f"its readout's gradient has a shape that is not known (alRegridMode {mode:g})")
        names = ("Rampup", "Flattop", "Rampdown", "DelaySamples")
        up, flat, down, delay = (self.number(f"Meas.alRegrid{name}Time.0") for name in names)
        dwell = self.number("Meas.aflRegridADCDuration.0") / max(length, 1)
        return Ramps(up, flat, down, delay, dwell, mode == SINUSOID)


def _sections(header: bytes) -> Iterator[tuple[str, str]]:
    """After the header's length and its number of sections, each is a name, a length and a text."""
    start = 8
    for _ in range(int.from_bytes(header[4:8], "little")):
        end = header.find(b"\0", start, start + 64)
        if end < 0:
            return
        size = int.from_bytes(header[end + 1 : end + 5], "little")
        yield header[start:end].decode("latin1"), header[end + 5 : end + 5 + size].decode("latin1")
        start = end + 5 + size


def _is_plain(line: str) -> bool:
    """Whether it is an assignment that twixtools parses promptly. It makes lists as long as any index."""
    return "=" in line and len(line) <= LONGEST_LINE and not re.search(r"\[\d{4}", line)


def _count(steps: list[int]) -> int:
    """The size of a matrix from its labels. One with gaps may lack its last line, and is taken to be even."""
    size = max(steps) + 1
    return 1 if len(set(steps)) == 1 else size + size % 2 * (len(set(steps)) < size)
