"""`loa-tf denoise`."""

from pathlib import Path
from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import file_options


@click.command("denoise")
@click.argument("image", type=options.PATH)
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="IMAGE", help="Such as clean.nii.gz."
)
@click.option(
    "--noise",
    type=click.FloatRange(0),
    help="The noise's deviation, in the image's units.  [default: each slice's estimate]",
)
@file_options
@options.force
def command(image: Path, output: Path, force: bool, **settings: Any) -> None:
    """Remove the noise of a finished image.

    IMAGE may have any format that is read. Each slice of each echo or frame is denoised alone. The result has
    the image's units and geometry.
    """
    from loa_tf.api.denoising import denoise_file

    denoise_file(image, output, overwrite=force, progress=True, **settings)
    click.echo(f"Wrote {output}")
