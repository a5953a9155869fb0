"""`loa-tf simulate`."""

from pathlib import Path
from typing import Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import file_options


@click.command("simulate")
@click.argument("image", type=options.PATH)
@click.option("--mask", required=True, metavar="MASK", help=options.MASK_HELP)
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
    mask: str,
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
    from loa_tf.data.formats import Scan, check_writable, read_image, write_kspace
    from loa_tf.data.formats.limits import dimensions
    from loa_tf.data.masks import load_mask, mask_name

    check_writable(output, force, "kspace")
    source = read_image(image, **reading)
    sampled = load_mask(mask, source.data.shape[1:], seed)
    kspace = simulate(source.data, sampled, coils=coils, phase=phase, noise=noise, seed=seed)
    kspace = kspace.reshape(-1, coils, *sampled.shape)
    write_kspace(output, Scan(kspace, sampled, source.geometry), overwrite=force)
    shape = f"{dimensions(kspace.shape)} (slices, coils, rows, columns)"
    click.echo(f"{output}: {shape}, {mask_name(mask)}, {sampled.mean():.2%} of k-space")
