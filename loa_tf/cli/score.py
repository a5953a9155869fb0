"""`loa-tf score`."""

from pathlib import Path
from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import file_options
from loa_tf.cli.score_options import echo_json, in_object


@click.command("score")
@click.argument("image", type=options.PATH)
@click.option(
    "--reference",
    required=True,
    type=options.PATH,
    metavar="FILE",
    help="The true image, or fully sampled k-space.",
)
@click.option(
    "--convention",
    type=click.Choice(["slice", "fastmri"], case_sensitive=False),
    default="slice",
    show_default=True,
    help="Each slice against its own peak, or the volume as fastMRI's evaluate.py scores it.",
)
@in_object
@click.option("--rescale", is_flag=True, help="First scale the image to fit, if it has other units.")
@file_options
@click.option("--reference-axes", metavar="ORDER", help="As --axes, for the reference.")
@click.option("--reference-variable", metavar="NAME", help="As --variable, for the reference.")
@options.as_json
def command(image: Path, reference: Path, as_json: bool, **settings: Any) -> None:
    """Score any program's image against a reference.

    It gives PSNR, SSIM and NMSE of the magnitudes. IMAGE may have any format that is read.
    """
    from loa_tf.api.scoring import score_file

    scores = score_file(image, reference, **settings)
    click.echo("\n".join(scores.notes), err=True)
    if as_json:
        how = {"convention": settings["convention"], "object": settings["in_object"]}
        echo_json(scores.summary() | how | {"slices": scores.records()})
    else:
        click.echo(scores)
