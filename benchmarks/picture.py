"""The README's picture: `python -m benchmarks.picture IMAGES.nii.gz docs/general/picture.png`."""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from loa_tf import draw_mask, read_image, reconstruct
from loa_tf.physics.acquisition import acquire
from loa_tf.reporting.metrics import psnr

MASK, COILS, NOISE = "equispaced:25", 8, 0.005


@click.command(help=__doc__)
@click.argument("images", type=click.Path(exists=True, path_type=Path))
@click.argument("output", type=click.Path(path_type=Path))
def main(images: Path, output: Path) -> None:
    stack = read_image(images).data
    truth = np.rot90(stack[len(stack) // 2]) / stack[len(stack) // 2].max()
    mask = draw_mask(MASK, truth.shape)
    kspace = acquire(truth[None], mask, phase=True, noise=NOISE, coils=COILS).kspace
    panels = {}
    for name, method in (("zero-filled", "zero-filled"), ("loa-tf", "learned")):
        image = np.abs(reconstruct(kspace, mask, method=method).image[0])
        panels[f"{name}, {psnr(image, truth)[0]:.1f} dB"] = image

    figure = Figure(figsize=(9, 3 * truth.shape[0] / truth.shape[1] + 0.3), facecolor="black")
    figure.subplots_adjust(0, 0, 1, 0.92, 0)
    for axes, (title, image) in zip(figure.subplots(1, 3), (panels | {"truth": truth}).items(), strict=True):
        axes.imshow(image, "gray", vmin=0, vmax=np.percentile(truth, 99.7))
        axes.set_title(title, color="white")
        axes.set_axis_off()
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=110)


if __name__ == "__main__":
    main()
