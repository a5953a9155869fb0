"""The protocol at the head of a Siemens measurement, and the encoding that it describes."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from loa_tf._support.errors import InputError
from loa_tf.files.raw import Encoding, Readout

TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral", 8: "BLADE"}
SEPARATE_REFERENCE = 4  # a value of ucRefScanMode
LONGEST_LINE = 300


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
            "Meas": parse_xprot(texts.get("Meas", "")),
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
            bands=int(self.number("MeasYaps.sSliceAcceleration.lMultiBandFactor")),
            has_separate_reference=self.number("MeasYaps.sPat.ucRefScanMode") == SEPARATE_REFERENCE,
        )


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
