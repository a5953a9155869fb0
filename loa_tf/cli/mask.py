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
@click.option(
    "--frames", type=click.IntRange(1), metavar="N", help="A mask for each of N frames of a series."
)
@options.seed
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="FILE", help="Such as mask.npy or mask.png."
)
@options.force
def command(
    mask: str, shape: tuple[int, int], frames: int | None, seed: int, output: Path, force: bool
) -> None:
    """Draw a sampling mask, and save it.

    MASK is radial:20, cartesian:20, poisson:20, equispaced:25 or fastmri-random:25 (percent of k-space),
    or a file to convert.
    """
    from loa_tf.files import check_apart, check_writable, write_mask
    from loa_tf.files.masks import is_mask_file, load_masks, mask_name
    from loa_tf.physics.masks import draw_mask

    check_apart([mask], [output])
    check_writable(output, force, "mask")
    if is_mask_file(mask):
        sampled = load_masks(mask, shape, frames or 1)
    else:
        sampled = draw_mask(mask, shape, seed, frames=frames or 1)
    count = f"{len(sampled)} frames of " * (len(sampled) > 1)
    write_mask(output, sampled if count else sampled[0], overwrite=force)
    click.echo(f"{output}: {mask_name(mask)}, {count}{shape[0]}x{shape[1]}, {sampled.mean():.2%} of k-space")
