"""`loa-tf reconstruct`."""

from pathlib import Path
from typing import Any

import click

from loa_tf._support.errors import InputError
from loa_tf._support.files import check_output
from loa_tf.cli import options
from loa_tf.cli.scan_options import load_scan, scan_options

MOST_PHASES = 100_000


@click.command("reconstruct")
@click.argument("kspace", type=options.PATH)
@click.option(
    "-o", "--output", required=True, type=options.PATH, metavar="IMAGE", help="Such as image.nii.gz."
)
@click.option("--mask", metavar="MASK", help=f"{options.MASK_HELP}  [default: what was measured]")
@click.option("--model", metavar="MODEL", help=f"{options.MODEL_HELP}  [default: scanner]")
@scan_options
@click.option("--adapt", is_flag=True, help="Fit the task weight to this scan, by holding out samples.")
@click.option(
    "--weight", type=click.FloatRange(0, 1, min_open=True), help="Set the task weight: more is smoother."
)
@click.option(
    "--phases",
    type=click.IntRange(1, MOST_PHASES),
    metavar="N",
    help="Phases to run.  [default: the trained ones]",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="Run on until the gradient is this share of its first value, or to --phases.",
)
@click.option("--trace", type=options.PATH, metavar="FILE.csv", help="Record each slice's phases.")
@click.option("--plot", type=options.PATH, metavar="FILE.png", help="Plot that record.")
@click.option("--crop", is_flag=True, help="Cut the image to the field of view in a raw file's header.")
@options.backend
@options.seed
@options.force
def command(
    kspace: Path,
    output: Path,
    mask: str | None,
    model: str | None,
    adapt: bool,
    weight: float | None,
    phases: int | None,
    tolerance: float | None,
    trace: Path | None,
    plot: Path | None,
    crop: bool,
    backend: str,
    force: bool,
    **reading: Any,
) -> None:
    """Reconstruct an image from undersampled k-space.

    KSPACE is a fastMRI or ISMRMRD .h5, BART .cfl, .mat, .npy, .npz or complex NIfTI file. The image has its
    units and geometry. NIfTI and PNG take the magnitude; the other formats keep the phase.
    """
    from loa_tf.data.formats import Image, check_writable, write_image
    from loa_tf.reporting import convergence

    check_writable(output, force)
    records = [check_output(path, force) for path in (trace, plot) if path]
    if len({path.resolve() for path in (kspace, output, *records)}) < 2 + len(records):
        raise InputError(f"{kspace}, the output, --trace and --plot must all be different files")
    if plot and plot.suffix.lower() not in convergence.PLOT_SUFFIXES:
        raise InputError(f"{plot}: the name of a plot must end in {', '.join(convergence.PLOT_SUFFIXES)}")
    scan, maps = load_scan(kspace, mask, **reading)

    from loa_tf.inference.reconstruction import DEFAULT_MODEL, reconstruct
    from loa_tf.network.storage import load_model

    network = load_model(model or DEFAULT_MODEL, backend)
    if network.card.get("demo"):
        click.echo(f"{model} was trained on demo data, not on real scans.", err=True)
    try:
        result = reconstruct(scan, None, network, maps, phases, tolerance, adapt, weight)
    except InputError as error:
        raise InputError(f"{kspace}: {error}") from error
    image = Image(result.image, scan.geometry)
    write_image(output, image.cropped() if crop else image, overwrite=force)
    if trace:
        convergence.write_trace(trace, result.trace, force)
    if plot:
        convergence.plot_trace(plot, result.trace, force)
    click.echo("\n".join([*result.notes, convergence.summary(result.trace), f"Wrote {output}"]))
