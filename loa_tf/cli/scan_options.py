"""The options that say how to read a scan, for the commands that take one."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from loa_tf._support.errors import InputError
from loa_tf.cli import options

if TYPE_CHECKING:
    import numpy as np

    from loa_tf.files import Scan


def _stacked(*decorators: Callable) -> Callable:
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def _sides(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    return None if text is None else options.sides(text, (2, 3), "256x256 or 256x256x32")


file_options = _stacked(
    click.option(
        "--axes",
        metavar="ORDER",
        help="The file's axes, such as hwc: s slices, c coils, h rows, w columns, v volumes, "
        "p complex parts.",
    ),
    click.option("--variable", metavar="NAME", help="Which array of a .mat, .npz or .h5 file."),
    click.option("--volume", type=click.IntRange(0), metavar="N", help="Which echo, repetition or series."),
)
kspace_options = _stacked(
    file_options,
    click.option(
        "--trajectory",
        type=options.PATH,
        metavar="FILE",
        help="The points of a radial or spiral scan, if its own file lacks them.",
    ),
    click.option(
        "--shape",
        metavar="HxW[xD]",
        callback=_sides,
        help="The image of such a scan, with D slices for a stack of partitions.  [default: from the file]",
    ),
    click.option(
        "--corner",
        type=click.Choice(["auto", "none", "kspace", "image", "both"]),
        default="auto",
        show_default=True,
        help="What has its origin at index 0, and not at the centre. With none, no origin is moved.",
    ),
    click.option(
        "--sequence",
        type=options.PATH,
        metavar="FILE.seq",
        help="The Pulseq sequence of a Siemens scan.  [default: the .seq beside it]",
    ),
    click.option(
        "--no-correct",
        "correct",
        is_flag=True,
        callback=lambda ctx, param, given: not given,
        help="Mend no fault of the measurement, such as spikes or gradient delays.",
    ),
    click.option(
        "--no-guess",
        "guess",
        is_flag=True,
        callback=lambda ctx, param, given: not given,
        help="Take k-space, mask and maps as stored, whatever their numbers suggest.",
    ),
)
scan_options = _stacked(
    click.option("--maps", type=options.PATH, metavar="FILE", help="Coil maps.  [default: by ESPIRiT]"),
    kspace_options,
)


def load_scan(path: Path, mask: str | None, **reading: Any) -> tuple["Scan", "np.ndarray | None"]:
    """One volume with its mask settled, and its first set of maps. Standard error says how it was read."""
    from loa_tf.api.scans import ScanFile

    scans = ScanFile(path, mask, **reading)
    if (count := len(scans)) > 1:
        raise InputError(f"{path}: it holds {count} volumes; choose one with --volume 0 to {count - 1}")
    (scan,) = scans
    for note in scan.notes:
        click.echo(note, err=True)
    return scan, None if scans.maps is None else scans.maps[:, 0]
