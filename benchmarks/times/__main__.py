"""The time of every command and public function, each beside a peer or a like job. Run it on an idle machine.

    python -m benchmarks.times VOLUME.nii.gz [--raw DIR --series DIR] [--release CHECKOUT] [PART]...

\b
bart       `loa-tf reconstruct` on real slices, spokes and a series, and on a 3-D scan that is simulated from
           the volume, beside BART; also as a built checkout of another version runs it
stages     where the time of those goes
functions  each function on the volume's middle slice at two sizes, beside `reconstruct` of 8 coils
commands   the same for each command
scaling    ten times the slices, pixels and coils

`benchmarks.training_time` times whole trainings.
"""

import tempfile
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from benchmarks.measure import processor
from benchmarks.times import jobs, peers, stages
from benchmarks.times.table import HEADERS
from loa_tf import read_image
from loa_tf._support.threads import thread_count

PARTS = ("bart", "stages", "functions", "commands", "scaling")
EXISTING = click.Path(exists=True, resolve_path=True, path_type=Path)


@click.command(help=__doc__)
@click.argument("volume", type=EXISTING)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--raw", type=EXISTING, help="As for benchmarks.real_scans.")
@click.option("--series", type=EXISTING, help="As for benchmarks.series.")
@click.option("--release", type=EXISTING)
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(1))
def main(volume: Path, parts: tuple[str, ...], raw: Path, series: Path, release: Path, rounds: int) -> None:
    images, parts = np.abs(read_image(volume).data), parts or PARTS
    click.echo(f"{processor()}, {thread_count()} cores.")
    with tempfile.TemporaryDirectory() as name:
        folder, middle = Path(name), images[len(images) // 2]
        scans = list(peers.scans(folder, images, raw, series)) if {"bart", "stages"} & {*parts} else []
        tables = {
            "bart": peers.against_bart(scans, release, rounds),
            "functions": jobs.functions(folder, middle, rounds),
            "commands": jobs.commands(folder, middle, rounds),
            "scaling": peers.scaling(folder, rounds),
        }
        if rows := [row.cells() for part in parts for row in tables.get(part, ())]:
            click.echo("\n" + tabulate(rows, HEADERS, "github", floatfmt=".2f"))
        if "stages" in parts:
            shares = [{"input": scan.name} | stages.shares(scan.path) for scan in scans]
            click.echo("\n" + tabulate(shares, "keys", "github", floatfmt=".0%"))


if __name__ == "__main__":
    main()
