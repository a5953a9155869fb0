"""The options that say how to read a scan, for the commands that take one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from loa_tf._support.errors import InputError
from loa_tf.cli import options

if TYPE_CHECKING:
    import numpy as np

    from loa_tf.data.formats import Scan


def _stacked(*decorators: Callable) -> Callable:
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


file_options = _stacked(
    click.option(
        "--axes",
        metavar="ORDER",
        help="The file's axes, such as hwc: s slices, c coils, h rows, w columns, v volumes.",
    ),
    click.option("--variable", metavar="NAME", help="Which array of a .mat, .npz or .h5 file."),
    click.option("--volume", type=click.IntRange(0), metavar="N", help="Which echo, repetition or series."),
)
scan_options = _stacked(
    click.option("--maps", type=options.PATH, metavar="FILE", help="Coil maps.  [default: by ESPIRiT]"),
    file_options,
    click.option(
        "--corner",
        type=click.Choice(["auto", "none", "kspace", "image", "both"]),
        default="auto",
        show_default=True,
        help="What has its origin at index 0, and not at the centre.",
    ),
)


def load_scan(
    path: Path,
    mask: str | None,
    *,
    maps: Path | None = None,
    axes: str | None = None,
    seed: int = 0,
    **reading: Any,
) -> tuple["Scan", "np.ndarray | None"]:
    """Read a scan and its maps, settle its mask, and say on standard error how the file was understood."""
    from loa_tf.data.formats import read_kspace, read_maps
    from loa_tf.data.masks import load_mask
    from loa_tf.data.sampling import measured_points

    scan = read_kspace(path, axes=axes, **reading)
    sensitivities = None
    if maps is not None:
        if axes is None and scan.geometry.axes == "shw":  # maps tell that these are coils
            with suppress(InputError):
                coils = read_kspace(path, axes="chw", **reading)
                sensitivities, scan = read_maps(maps, coils), coils
        sensitivities = read_maps(maps, scan) if sensitivities is None else sensitivities
    given = None if mask is None else load_mask(mask, scan.kspace.shape[2:], seed)
    try:
        scan = replace(scan, mask=measured_points(scan, given))
    except InputError as error:
        raise InputError(f"{path}{f' and {mask}' if mask else ''}: {error}") from error
    for note in scan.notes:
        click.echo(note, err=True)
    return scan, sensitivities
