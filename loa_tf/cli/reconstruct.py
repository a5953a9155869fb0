"""`loa-tf reconstruct`."""

from pathlib import Path
from typing import Any

import click

from loa_tf._support.errors import InputError
from loa_tf.cli import options
from loa_tf.cli.scan_options import scan_options
from loa_tf.settings.options import MOST_PHASES


def _share(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    above, slash, below = (text or "").partition("/")
    try:
        return None if text is None else float(above) / float(below if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"write a number or a fraction, such as 1/3, not {text!r}") from None


@click.command("reconstruct")
@click.argument("kspace", type=options.PATH)
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="IMAGE", help="Such as image.nii.gz."
)
@click.option("--mask", metavar="MASK", help=f"{options.MASK_HELP}  [default: what was measured]")
@click.option("--model", metavar="MODEL", help=f"{options.MODEL_HELP}  [default: general]")
@click.option(
    "--method",
    type=str.lower,  # checked later, as the list of methods takes long to import
    metavar="NAME",
    default="learned",
    show_default=True,
    help="The model's image, or a classical one to compare it with, such as zero-filled, grappa or tv.",
)
@click.option("--fast", is_flag=True, help="Stop sooner, for a slightly worse image.")
@scan_options
@click.option(
    "--multiband",
    type=options.PATH,
    metavar="FILE",
    help="The single-band k-space of the slices that KSPACE is the sum of. Its centre is enough.",
)
@click.option(
    "--band-shift",
    callback=_share,
    metavar="SHARE",
    help="How far each band lies from the one before, as a share of the columns, such as 1/3.  [default: 0]",
)
@click.option("--field-map", type=options.PATH, metavar="FILE", help="The off-resonance to correct, in Hz.")
@click.option(
    "--times",
    type=options.PATH,
    metavar="FILE",
    help="The seconds of each sample, for --field-map.  [default: from a raw file]",
)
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
@click.option("--3d", "three_d", is_flag=True, help="Apply the prior across the slices too, for a 3-D scan.")
@click.option("--separately", is_flag=True, help="Solve each frame of a series alone.")
@click.option(
    "--spokes", type=click.IntRange(1), metavar="N", help="Cut a radial scan into frames of N readouts each."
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
@click.option(
    "--trace",
    type=options.PATH,
    metavar="FILE.csv",
    help="Record each slice's phases, and print how the solver ended.",
)
@click.option("--plot", type=options.PATH, metavar="FILE.png", help="Plot that record.")
@click.option("--phase", type=options.PATH, metavar="FILE", help="Write the phase too, in radians.")
@click.option(
    "--error-map",
    type=options.PATH,
    metavar="FILE",
    help="Write each pixel's expected error, and print the expected PSNR.",
)
@click.option("--save-maps", type=options.PATH, metavar="FILE", help="Write the coil maps, for --maps.")
@click.option("--even-brightness", is_flag=True, help="Divide out the coils' shading.")
@click.option("--magnitude", is_flag=True, help="Write real numbers, in any format.")
@click.option("--crop", is_flag=True, help="Cut the image to the field of view in a raw file's header.")
@click.option(
    "--like",
    type=options.PATH,
    metavar="SCANNER.dcm",
    help="File a DICOM output with this patient and study.",
)
@click.option("--description", metavar="TEXT", help="The name of a DICOM output's series.")
@click.option("--suffix", metavar="EXT", help="The format of a folder's images.  [default: each scan's own]")
@options.scheduler
@options.backend
@options.seed
@options.force
def command(kspace: Path, output: Path, force: bool, **settings: Any) -> None:
    """Reconstruct an image from undersampled k-space.

    KSPACE is a fastMRI or ISMRMRD .h5, Siemens .dat, Philips .data, BART .cfl, .mat, .npy, .npz or complex
    NIfTI file. The image has its units and geometry, and all of its echoes or frames. NIfTI, DICOM, PNG and
    GIF take the magnitude; the other formats keep the phase. A GIF is a film of the frames.

    KSPACE may also be a folder of such files, and then IMAGE is a folder too. Images that are there already
    are skipped, and a bad file does not stop the others.
    """
    given = {name: value for name, value in settings.items() if value is not None}
    if "model" in given and given["method"] != "learned":
        raise click.UsageError(f"--method {given['method']} uses no model; leave out --model")
    if "suffix" in given and not kspace.is_dir():
        raise click.UsageError("--suffix is for a folder of scans; the name of one output gives its format")
    if "executor" in given and not kspace.is_dir():
        raise click.UsageError("--scheduler shares out a folder of scans; leave it out for one scan")
    (_folder if kspace.is_dir() else _file)(kspace, output, overwrite=force, progress=True, **given)


def _file(kspace: Path, output: Path, **settings: Any) -> None:
    from loa_tf.api.files import reconstruct_file

    click.echo("\n".join([*reconstruct_file(kspace, output, **settings), f"Wrote {output}"]))


def _folder(kspace: Path, output: Path, **settings: Any) -> None:
    from loa_tf.api.folders import reconstruct_folder

    batch = reconstruct_folder(kspace, output, **settings)
    count = len(batch.written) + len(batch.skipped) + len(batch.failed)
    click.echo(f"Wrote {len(batch.written)} of {count} images to {output}")
    if batch.skipped:
        click.echo(f"Skipped {len(batch.skipped)} that were there already; --force makes them again.")
    if batch.failed:
        raise InputError(f"{len(batch.failed)} of {count} failed: {', '.join(map(str, batch.failed))}")
