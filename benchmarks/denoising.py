"""`denoise` with no option, against scikit-image's total variation tuned on each image's truth.

    python -m benchmarks.denoising IMAGE...

It takes the middle slice of each image or fully sampled scan, and adds noise of 2, 5 and 10% of its peak.
"""

from itertools import product
from pathlib import Path

import click
import numpy as np
from skimage.restoration import denoise_tv_chambolle
from tabulate import tabulate

import loa_tf
from loa_tf.files import read_reference
from loa_tf.recon.holdout import minimise


def gains(image: np.ndarray, noise: float, is_complex: bool) -> tuple[float, float]:
    """Ours and total variation's, in dB over the noisy image. A complex image gets a smooth phase."""
    truth, rng = np.abs(image) / np.abs(image).max(), np.random.default_rng(0)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in truth.shape), indexing="ij")
    parts = rng.normal(0, noise, (2, *truth.shape))
    truth = truth * np.exp(1j * (x + y**2)) if is_complex else truth
    noisy = truth + ((parts[0] + 1j * parts[1]) / 2**0.5 if is_complex else parts[0])

    def gain(result: np.ndarray) -> float:
        return float(20 * np.log10(np.linalg.norm(noisy - truth) / np.linalg.norm(result - truth)))

    def by_total_variation(weight: float) -> float:
        real = denoise_tv_chambolle(noisy.real, weight)
        return gain(real + 1j * denoise_tv_chambolle(noisy.imag, weight) if is_complex else real)

    return gain(loa_tf.denoise(noisy)), by_total_variation(
        minimise(lambda w: -by_total_variation(w), noise / 2)
    )


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(files: tuple[Path, ...]) -> None:
    images = [(slices := read_reference(path))[len(slices) // 2] for path in files]
    rows = []
    for is_complex, noise in product((False, True), (0.02, 0.05, 0.1)):
        ours, theirs = np.transpose([gains(image, noise, is_complex) for image in images])
        kind = "complex" if is_complex else "real"
        rows.append([kind, f"{noise:.0%}", ours.mean(), theirs.mean(), (ours - theirs).min()])
    click.echo(
        tabulate(rows, ["image", "noise", "ours, dB", "TV, dB", "least lead"], "github", floatfmt=".2f")
    )


if __name__ == "__main__":
    main()
