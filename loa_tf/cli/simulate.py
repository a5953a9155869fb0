"""`loa-tf simulate`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import file_options


@click.command("simulate")
@click.argument("image", type=options.PATH)
@click.option("--mask", metavar="MASK", help=options.MASK_HELP)
@click.option(
    "--trajectory",
    metavar="POINTS",
    help="In place of a mask: spokes:N or spiral:N, for N golden-angle readouts off the grid, or a file.",
)
@click.option("-o", "--output", required=True, type=options.PATH, metavar="KSPACE", help="Such as kspace.h5.")
@click.option("--coils", type=click.IntRange(1), default=1, metavar="N", help="Simulate this many coils.")
@click.option("--phase", is_flag=True, help="Give each slice a smooth random phase.")
@click.option(
    "--noise", type=click.FloatRange(0), default=0.0, help="The noise's deviation, as a share of the peak."
)
@file_options
@options.seed
@options.force
def command(
    image: Path,
    mask: str | None,
    trajectory: str | None,
    output: Path,
    coils: int,
    phase: bool,
    noise: float,
    seed: int,
    force: bool,
    **reading: Any,
) -> None:
    """Simulate the undersampled k-space of an image.

    IMAGE is a NIfTI, PNG, .npy, .npz, .mat, .cfl or .h5 file, or a DICOM file or folder.
    """
    from loa_tf.api.simulation import simulate
    from loa_tf.files import Scan, check_writable, read_image, write_kspace
    from loa_tf.files.limits import dimensions
    from loa_tf.files.masks import load_mask, mask_name
    from loa_tf.files.trajectories import load_trajectory

    if (mask is None) == (trajectory is None):
        raise click.UsageError("give either --mask or --trajectory")
    check_writable(output, force, "kspace")
    source = read_image(image, **reading)
    sides = source.data.shape[1:]
    measure = partial(simulate, source.data, coils=coils, phase=phase, noise=noise, seed=seed)
    if mask is None:
        points = load_trajectory(str(trajectory), sides)
        scan = Scan(measure(trajectory=points), geometry=source.geometry, trajectory=points, shape=sides)
        summary = f"(slices, coils, readouts, samples), along {trajectory}"
    else:
        sampled = load_mask(mask, sides, seed)
        scan = Scan(measure(sampled).reshape(-1, coils, *sides), sampled, source.geometry)
        summary = f"(slices, coils, rows, columns), {mask_name(mask)}, {sampled.mean():.2%} of k-space"
    write_kspace(output, scan, overwrite=force)
    click.echo(f"{output}: {dimensions(scan.kspace.shape)} {summary}")
