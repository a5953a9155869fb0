"""`loa-tf simulate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from loa_tf.cli import options
from loa_tf.cli.scan_options import file_options

if TYPE_CHECKING:
    from loa_tf.files import Image

DEMO = "beating-phantom"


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
    """Simulate the undersampled k-space of an image or a series.

    IMAGE is a NIfTI, PNG, .npy, .npz, .mat, .cfl or .h5 file, or a DICOM file or folder. The name
    beating-phantom stands for a generated cine of 16 frames. A series gets a mask for each frame, or an equal
    run of the trajectory's readouts.
    """
    import numpy as np

    from loa_tf.api.simulation import series_masks, simulate
    from loa_tf.files import Scan, check_apart, check_writable, write_kspace
    from loa_tf.files.limits import dimensions
    from loa_tf.files.masks import mask_name
    from loa_tf.files.trajectories import load_trajectory

    if (mask is None) == (trajectory is None):
        raise click.UsageError("give either --mask or --trajectory")
    check_apart([image, mask, trajectory], [output])
    check_writable(output, force, "kspace")
    frames = _frames(image, reading)
    series = np.stack([frame.data for frame in frames])
    sides, is_series = series.shape[2:], len(frames) > 1
    measure = partial(simulate, series, coils=coils, phase=phase, noise=noise, seed=seed)
    if mask is None:
        points = load_trajectory(str(trajectory), sides)
        kspace = measure(trajectory=points)
        scans = [Scan(kspace, geometry=frames[0].geometry, trajectory=points, shape=sides)]
        summary = f"{dimensions(kspace.shape)} (slices, coils, readouts, samples), along {trajectory}"
        summary += f"; --spokes {len(points) // len(frames)} gives its {len(frames)} frames" * is_series
    else:
        masks = series_masks(mask, sides, len(frames), seed)
        kspace = measure(masks)
        scans = [Scan(y, own, frame.geometry) for y, own, frame in zip(kspace, masks, frames, strict=True)]
        summary = (
            f"{dimensions(kspace.shape[not is_series :])} ({'frames, ' * is_series}slices, coils, rows, "
            f"columns), {mask_name(mask)}, {masks.mean():.2%} of k-space"
        )
    write_kspace(output, scans if len(scans) > 1 else scans[0], overwrite=force)
    click.echo(f"{output}: {summary}")


def _frames(image: Path, reading: dict[str, Any]) -> list["Image"]:
    from loa_tf.files import Geometry, Image, Timing, read_images

    if str(image) != DEMO or image.exists():
        return read_images(image, **reading)
    from loa_tf.datasets.phantoms import beating_phantom

    timings = (Timing(frame_time=50.0 * n, varies=("phase",), position=(n,)) for n in range(16))
    return [Image(x, Geometry(timing=when)) for x, when in zip(beating_phantom(), timings, strict=True)]
