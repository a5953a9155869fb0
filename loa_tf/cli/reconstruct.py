"""`loa-tf reconstruct`."""

from pathlib import Path
from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import scan_options

MOST_PHASES = 100_000


@click.command("reconstruct")
@click.argument("kspace", type=options.PATH)
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="IMAGE", help="Such as image.nii.gz."
)
@click.option("--mask", metavar="MASK", help=f"{options.MASK_HELP}  [default: what was measured]")
@click.option("--model", metavar="MODEL", help=f"{options.MODEL_HELP}  [default: general]")
@click.option(
    "--method",
    type=click.Choice(["learned", "zero-filled", "sense", "tv"], case_sensitive=False),
    default="learned",
    show_default=True,
    help="The model's image, or a classical one to compare it with.",
)
@scan_options
@click.option(
    "--virtual-coils",
    type=click.IntRange(1),
    metavar="N",
    help="Compress the coils to this many.  [default: 16; none with the paper's network]",
)
@click.option(
    "--keep-samples/--no-keep-samples",
    default=None,
    help="Put the measured samples back, or else denoise them too.  [default: keep; not with the paper's "
    "network]",
)
@click.option("--adapt", is_flag=True, help="Fit the task weight to this scan, by holding out samples.")
@click.option(
    "--weight", type=click.FloatRange(0, 1, min_open=True), help="Set the task weight: more is smoother."
)
@click.option(
    "--phases",
    type=click.IntRange(1, MOST_PHASES),
    metavar="N",
    help="Phases to run.  [default: until the image settles; the paper's network runs its trained ones]",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="Run on until the gradient is this share of its first value, or to --phases.",
)
@click.option("--trace", type=options.PATH, metavar="FILE.csv", help="Record each slice's phases.")
@click.option("--plot", type=options.PATH, metavar="FILE.png", help="Plot that record.")
@click.option("--save-maps", type=options.PATH, metavar="FILE", help="Write the coil maps, for --maps.")
@click.option("--magnitude", is_flag=True, help="Write real numbers, in any format.")
@click.option("--crop", is_flag=True, help="Cut the image to the field of view in a raw file's header.")
@options.backend
@options.seed
@options.force
def command(kspace: Path, output: Path, force: bool, **settings: Any) -> None:
    """Reconstruct an image from undersampled k-space.

    KSPACE is a fastMRI or ISMRMRD .h5, Siemens .dat, Philips .data, BART .cfl, .mat, .npy, .npz or complex
    NIfTI file. The image has its units and geometry, and all of its echoes or frames. NIfTI, DICOM and PNG
    take the magnitude; the other formats keep the phase.
    """
    from loa_tf.api.files import reconstruct_file

    given = {name: value for name, value in settings.items() if value is not None}
    if "model" in given and given["method"] != "learned":
        raise click.UsageError(f"--method {given['method']} uses no model; leave out --model")
    notes = reconstruct_file(kspace, output, overwrite=force, progress=True, **given)
    click.echo("\n".join([*notes, f"Wrote {output}"]))
