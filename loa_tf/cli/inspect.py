"""`loa-tf inspect`."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import kspace_options

TIMES = {
    "echo_time_ms": "TE {:.4g} ms",
    "repetition_time_ms": "TR {:.4g} ms",
    "inversion_time_ms": "TI {:.4g} ms",
    "flip_angle_deg": "flip angle {:.4g} degrees",
    "echo_number": "echo {:g}",
    "frame_time_ms": "frame at {:.5g} ms",
}


@click.command("inspect")
@click.argument("scan", type=options.PATH)
@kspace_options
@options.as_json
def command(scan: Path, as_json: bool, **reading: Any) -> None:
    """Say what a file holds, and how it would be read.

    SCAN is k-space, an image or a mask, in any format that is read. Nothing is reconstructed.
    """
    from loa_tf.api.inspection import inspect

    report = inspect(scan, **reading)
    if as_json:
        click.echo(json.dumps(report, indent=2))
    else:
        click.echo("\n".join(f"{label:<13}{text}" for label, text in _lines(report)))


def _lines(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    variable = f", in {report['variable']}" if report["variable"] else ""
    yield "file", f"{report['file']} ({report['format']})"
    yield "holds", f"{report['kind']}{variable}"
    yield "axes", f"{report['axes']}, stored as {_by(report['stored_shape'])}"
    yield (
        "volumes",
        f"{report['volumes']}" + f", by {' and '.join(report['varies'])}" * bool(report["varies"]),
    )
    yield from ((key, str(report[key])) for key in ("slices", "coils") if key in report)
    yield "matrix", f"{_by(report['shape'])} (rows x columns)"
    if sampling := report.get("sampling"):
        share = "{pattern}, {fraction:.1%} of k-space (acceleration {acceleration:.3g})"
        yield "sampling", f"{share}, in {{rows}} rows and {{columns}} columns".format(**sampling)
    if path := report.get("trajectory"):
        reach = "reaching {reach:.4g} cycles per field of view, and covering {coverage:.0%} of k-space"
        yield "trajectory", f"{{readouts}} readouts of {{samples}} samples, {reach}".format(**path)
    if calibration := report.get("calibration"):
        place = "in a separate reference scan" if calibration["separate"] else "fully measured at the centre"
        yield "calibration", f"{_by(calibration['shape'])} points, {place}"
    if noise := report.get("noise"):
        scan = "; a noise scan has {scan_samples} samples a coil" * bool(noise["scan_samples"])
        yield (
            "noise",
            f"{{deviation:.3g}} a sample, or {{relative:.2%}} of the image's peak{scan}".format(**noise),
        )
    if geometry := report["geometry"]:
        voxel, field = _by(geometry["voxel_mm"]), _by(geometry["field_of_view_mm"])
        crop = (
            f"; --crop gives {_by(geometry['crop'])}"
            if geometry["crop"] not in (None, report["shape"])
            else ""
        )
        towards = (
            f"towards {geometry['orientation']}" if geometry["orientation"] else "orientation not stated"
        )
        yield "geometry", f"voxels of {voxel} mm in a field of {field} mm, {towards}{crop}"
    else:
        yield "geometry", "not stated"
    if times := [TIMES[name].format(value) for name, value in report["timing"].items()]:
        yield "sequence", ", ".join(times)
    yield from (("note", note) for note in report["notes"])


def _by(numbers: Iterable[float]) -> str:
    return " x ".join(f"{number:.4g}" for number in numbers)
