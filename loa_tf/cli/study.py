"""`loa-tf study`."""

from pathlib import Path
from typing import Any

import click

from loa_tf._support.errors import InputError
from loa_tf.cli import options
from loa_tf.cli.scan_options import file_options
from loa_tf.cli.score_options import in_object

LISTS = ("--mask", "--method", "--model")


class _Command(click.Command):
    """Its `LISTS` take every word up to the next option, which click's own options cannot."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled: list[str] = []
        flag = ""
        for n, word in enumerate(args):
            if word == "--":
                return super().parse_args(ctx, spelled + args[n:])
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif flag in LISTS and spelled[-1] != flag:
                spelled.append(flag)
            spelled.append(word)
        return super().parse_args(ctx, spelled)


@click.command("study", cls=_Command)
@click.argument("scans", nargs=-1, type=options.PATH, metavar="SCAN...")
@click.option("--mask", "masks", multiple=True, required=True, metavar="MASK...", help=options.MASK_HELP)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME...",
    help="zero-filled, grappa, sense, tv or learned. Gains are over the first.  "
    "[default: zero-filled, grappa where it applies, tv and learned]",
)
@click.option(
    "--model", "models", multiple=True, metavar="MODEL...", help=f"{options.MODEL_HELP}  [default: general]"
)
@click.option("-o", "--output", required=True, type=options.PATH, metavar="DIR", help="The study's folder.")
@in_object
@click.option(
    "--slices", type=click.IntRange(1), metavar="N", help="Take at most so many of a scan.  [default: all]"
)
@click.option("--vary-masks", is_flag=True, help="Draw another mask for each frame of a series.")
@click.option("--separately", is_flag=True, help="Solve each frame of a series alone.")
@file_options
@options.scheduler
@options.seed
@click.option("--force", is_flag=True, help="Replace another study in DIR.")
def command(scans: tuple[Path, ...], output: Path, force: bool, **settings: Any) -> None:
    """Undersample full scans, and compare methods on them.

    SCAN is a fully sampled scan, series or image in any format that is read, or a folder of them. DIR gets
    index.html, scores.csv with a row for each slice, summary.csv, and figures as PNG and PDF.

    A scan that cannot be used is named, and does not stop the others. The same command goes on where it was
    stopped, also with more scans, masks or methods.
    """
    if not scans:
        raise click.UsageError("name the scans first, since --mask takes every word up to the next option")
    from loa_tf.api.studies import study

    result = study(scans, output=output, overwrite=force, progress=True, **settings)
    if result.reused:
        click.echo(f"Took {result.reused} of {len(result.rows)} rows from an earlier run.", err=True)
    over = "Means over the scans ± their 95% confidence interval" if len(result.scans) > 1 else "One scan"
    click.echo(f"{over}\n\n{result}\n\nWrote {output / 'index.html'} and {output / 'scores.csv'}")
    if result.left_out:
        raise InputError(f"the study is without {', '.join(result.left_out)}")
