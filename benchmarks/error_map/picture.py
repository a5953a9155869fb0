"""The manual's picture: `python -m benchmarks.error_map.picture IMAGES.nii.gz docs/error-map/picture.png`."""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from benchmarks.error_map.judging import true_psnr
from loa_tf import draw_mask, read_image, reconstruct
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import ifft2c
from loa_tf.reporting.metrics import object_of
from loa_tf.settings.recipe import PosteriorConstants

MASK, COILS, NOISE = "equispaced:20", 8, 0.005


@click.command(help=__doc__)
@click.argument("images", type=click.Path(exists=True, path_type=Path))
@click.argument("output", type=click.Path(path_type=Path))
def main(images: Path, output: Path) -> None:
    stack = read_image(images).data
    anatomy = np.rot90(stack[len(stack) // 2]) / stack[len(stack) // 2].max()
    mask = draw_mask(MASK, anatomy.shape)
    full = acquire(anatomy[None], np.ones_like(mask), phase=True, noise=NOISE, coils=COILS).kspace
    truth = root_sum_of_squares(ifft2c(full[0]))
    result = reconstruct(full * mask, mask, error_map=True)
    assert result.error_map is not None and result.expected_psnr is not None
    image, error = np.abs(result.image[0]), np.abs(np.abs(result.image[0]) - truth)
    panels = {
        f"expected error, {result.expected_psnr[0]:.1f} dB": result.error_map[0],
        f"true error, {true_psnr(image, truth, object_of(truth)):.1f} dB": error,
        "true error, averaged locally": np.sqrt(gaussian_filter(error**2, PosteriorConstants.blur)),
    }

    figure = Figure(figsize=(11, 2.6 * truth.shape[0] / truth.shape[1] + 0.3), layout="constrained")
    first, *others = figure.subplots(1, 4)
    first.imshow(image, "gray", vmin=0, vmax=np.percentile(truth, 99.7))
    top = 1.2 * np.percentile(result.error_map, 99.9)
    for axes, panel in zip(others, panels.values(), strict=True):
        shown = axes.imshow(100 * panel / truth.max(), "inferno", vmin=0, vmax=100 * top / truth.max())
    for axes, title in zip(figure.axes, ["image", *panels], strict=True):
        axes.set_title(title)
        axes.set_axis_off()
    figure.colorbar(shown, label="% of the peak", shrink=0.9)
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=110)


if __name__ == "__main__":
    main()
