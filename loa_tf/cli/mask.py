"""`loa-tf mask`."""

from pathlib import Path

import click

from loa_tf.cli import options


def _shape(ctx: click.Context, param: click.Parameter, text: str) -> tuple[int, ...]:
    return options.sides(text, (2,), "160x180")


@click.command("mask")
@click.argument("mask")
@click.option(
    "--shape", default="160x180", show_default=True, metavar="HxW", callback=_shape, help="Rows x columns."
)
@options.seed
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="FILE", help="Such as mask.npy or mask.png."
)
@options.force
def command(mask: str, shape: tuple[int, int], seed: int, output: Path, force: bool) -> None:
    """Draw a sampling mask, and save it.

    MASK is radial:20, cartesian:20, poisson:20, equispaced:25 or fastmri-random:25 (percent of k-space),
    or a file to convert.
    """
    from loa_tf.files import check_writable, write_mask
    from loa_tf.files.masks import load_mask, mask_name

    check_writable(output, force, "mask")
    sampled = load_mask(mask, shape, seed)
    write_mask(output, sampled, overwrite=force)
    click.echo(f"{output}: {mask_name(mask)}, {shape[0]}x{shape[1]}, {sampled.mean():.2%} of k-space")
