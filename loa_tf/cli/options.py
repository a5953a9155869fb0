"""The options that several commands share."""

import re
from pathlib import Path

import click

PATH = click.Path(path_type=Path)
SEED = click.IntRange(0, 2**32 - 1)
MASK_HELP = (
    "radial:20, cartesian:20, poisson:20, equispaced:25, fastmri-random:25 (percent of k-space); "
    "uniform:R[,centre=N][,partial=6/8] or caipi:RxR[,shift=N][,centre=N], as at a scanner; or a file."
)
MODEL_HELP = (
    "A .keras file, a run folder, or a shipped model, such as general or t1. `loa-tf info` lists them."
)


def sides(text: str, counts: tuple[int, ...], example: str) -> tuple[int, ...]:
    """A shape as people type it, or paste it from Python or MATLAB."""
    words = re.split(r"\s*[xX×,*]\s*|\s+", text.strip().strip("()[]").strip())
    if len(words) not in counts or not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
        raise click.BadParameter(f"write rows x columns, such as {example}, not {text!r}")
    return tuple(map(int, words))


def _connect(ctx: click.Context, _: click.Parameter, address: str | None) -> object:
    if address is None:
        return None
    from loa_tf._support.jobs import cluster

    return ctx.with_resource(cluster(address))


scheduler = click.option(
    "--scheduler",
    "executor",
    metavar="ADDRESS",
    callback=_connect,
    help="Share the work among the workers of a Dask scheduler, such as tcp://node1:8786.",
)
data = click.option(
    "--data", type=PATH, metavar="DIR", help="A folder of fully sampled scans.  [default: built-in demo data]"
)
split = click.option(
    "--split",
    type=PATH,
    metavar="FILE",
    help="A CSV file with the columns patient and split.  [default: DIR/split.csv, else a seeded draw]",
)
contrast = click.option(
    "--contrast",
    metavar="NAME",
    help="t1, t2, flair, ..., or several with commas.  [default: the model's, or t1]",
)
config = click.option(
    "--config", type=PATH, metavar="FILE", help="A JSON or TOML file of settings to change."
)
masks = click.option(
    "--mask", "masks", multiple=True, metavar="MASK", help=f"{MASK_HELP} Repeat for several."
)
TASK_HELP = (
    "A contrast under a mask, such as t1:radial:20. Any word of the scans' paths serves as the contrast."
)
model = click.option("--model", required=True, metavar="MODEL", help=MODEL_HELP)
backend = click.option(
    "--backend",
    type=click.Choice(["auto", "fused", "keras"]),
    default="auto",
    show_default=True,
    help="What computes the regulariser: the fused CPU kernel, or Keras layers, which can use a GPU.",
)
seed = click.option(
    "--seed", type=SEED, metavar="N", default=0, show_default=True, help="Fixes every random draw."
)
mask_seed = click.option("--seed", type=SEED, metavar="N", help="Of random masks.  [default: as in training]")
force = click.option("--force", is_flag=True, help="Replace output that exists already.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
