"""The default model on simulated scans, beside total variation that is tuned on the validation patients.

    python -m benchmarks.simulated_scans BRATS [--slices N] [PART]...

\b
clean   the paper's setting: the test patients with one coil, no phase and no noise
lesion  how much of a small lesion's contrast survives, with phase and noise
"""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from scipy.ndimage import binary_erosion
from tabulate import tabulate

from loa_tf.datasets.cohort import load_cohort
from loa_tf.datasets.slices import SliceSet
from loa_tf.models.tasks import USUAL_WEIGHT
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.holdout import minimise
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.reporting.metrics import psnr, score
from loa_tf.settings.config import DataConfig
from reproduce.experiments.total_variation import total_variation, tune_weight

TUNING_SLICES = 3
SCANNERS = (("cartesian:30", 1), ("poisson:20", 1), ("equispaced:25", 8))  # masks and coils
NOISE = 0.015
LESIONS, RADIUS, CONTRASTS = 6, 1.5, (0.1, -0.1)  # in each slice; in pixels; as shares of the peak


def _some(slices: SliceSet, most: int) -> np.ndarray:
    spread = slices.spread(most)
    return spread.take(range(len(spread)))


def clean(brats: Path, slices: int) -> Iterator[dict]:
    for contrast in ("t1", "t2"):
        cohort = load_cohort(brats, DataConfig(contrast=contrast), None)
        tuning, truth = _some(cohort.validation, TUNING_SLICES), _some(cohort.test, slices)
        for spec in (f"radial:{percent}" for percent in (10, 20, 30, 40)):
            mask = draw_mask(spec, truth.shape[1:])
            kspace, weight = mask * fft2c(truth), tune_weight(mask * fft2c(tuning), mask, tuning)
            tv, ours = (
                score(x, truth)
                for x in (total_variation(kspace, mask, weight), reconstruct(kspace, mask).image)
            )
            row = {"contrast": contrast, "mask": spec, "TV": tv.psnr.mean(), "ours": ours.psnr.mean()}
            lead = (ours.psnr - tv.psnr).mean()
            yield row | {"over TV": lead, "SSIM, TV": tv.ssim.mean(), "SSIM, ours": ours.ssim.mean()}


def lesions(images: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round spots, brighter and darker, at random places well inside each image's object."""
    spots, (rows, columns) = np.zeros_like(images), np.indices(images.shape[1:])
    for image, spot in zip(images, spots, strict=True):
        places = rng.choice(np.argwhere(binary_erosion(image > 0.12, iterations=4)), LESIONS)
        for n, (row, column) in enumerate(places):
            disc = np.clip(RADIUS + 0.5 - np.hypot(rows - row, columns - column), 0, 1)
            spot += CONTRASTS[n % len(CONTRASTS)] * disc
    return spots


def reconstructed(images: np.ndarray, spec: str, coils: int, **options: object) -> np.ndarray:
    """The phase, the coils and the noise are the same in every call."""
    mask = draw_mask(spec, images.shape[1:])
    scan = acquire(images, mask, phase=True, noise=NOISE, coils=coils, rng=np.random.default_rng(0))
    return np.abs(reconstruct(scan.kspace, mask, **options).image)  # type: ignore[arg-type]


def surviving_contrast(
    images: np.ndarray, spots: np.ndarray, spec: str, coils: int, **options: object
) -> float:
    """The part of the spots that shows in the difference between the results with and without them."""
    without, with_ = (reconstructed(x, spec, coils, **options) for x in (images, images + spots))
    return float(np.sum((with_ - without) * spots) / np.sum(spots**2))


def lesion(brats: Path, slices: int) -> Iterator[dict]:
    cohort = load_cohort(brats, DataConfig(contrast="flair"), None)
    tuning, images = _some(cohort.validation, TUNING_SLICES), _some(cohort.test, slices)
    spots = lesions(images, np.random.default_rng(0))
    for spec, coils in SCANNERS:

        def loss(weight: float, spec: str = spec, coils: int = coils) -> float:
            return -psnr(reconstructed(tuning, spec, coils, method="tv", weight=weight), tuning).mean()

        methods: dict[str, dict] = {
            "zero-filled": {"method": "zero-filled"},
            "TV": {"method": "tv", "weight": minimise(loss, USUAL_WEIGHT, (1.0, 0.5))},
            "ours": {},
        }
        kept = {name: surviving_contrast(images, spots, spec, coils, **how) for name, how in methods.items()}
        yield {"mask": spec, "coils": coils} | kept


@click.command(help=__doc__)
@click.argument("brats", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(["clean", "lesion"]))
@click.option("--slices", default=12, show_default=True, help="Test slices of each contrast, evenly spread.")
def main(brats: Path, parts: tuple[str, ...], slices: int) -> None:
    if not parts or "clean" in parts:
        rows = list(clean(brats, slices))
        click.echo(tabulate(rows, "keys", "github", floatfmt=("", "", ".2f", ".2f", "+.2f", ".3f", ".3f")))
        click.echo(f"\nmean: {np.mean([row['over TV'] for row in rows]):+.2f} dB over TV\n")
    if not parts or "lesion" in parts:
        click.echo(tabulate(lesion(brats, slices), "keys", "github", floatfmt=".0%"))


if __name__ == "__main__":
    main()
