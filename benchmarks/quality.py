"""Image quality on realistic simulations, beside `bart pics`. `real_scans` does this for raw data.

    python -m benchmarks.quality --brats DIR [--model general] [--split test] [PART]...

\b
bart    the untuned model, and BART's two priors, each with its best weight for each case
adapt   the weight fitted to held-out k-space, against the best weight by the ground truth
phases  quality past the phases that the model takes by itself
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks import bart
from loa_tf.datasets.cohort import load_cohort
from loa_tf.models.base import Trained
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.recon.holdout import minimise
from loa_tf.recon.methods import DEFAULT_MODEL, runnable
from loa_tf.recon.reconstruction import Reconstruction, reconstruct
from loa_tf.reporting.metrics import psnr
from loa_tf.settings.config import DataConfig

MASKS = ("radial:25", "cartesian:25", "poisson:25")
CONTRASTS = ("t1", "t2", "flair")
SCANNERS = ((1, 0.01), (1, 0.03), (8, 0.01))  # coils, and noise as a share of the image's peak
PHASE_FACTORS = (2, 4)


@dataclass(frozen=True)
class Case:
    """Undersampled slices (N, C, H, W) and their ground truth."""

    source: str
    spec: str
    kspace: np.ndarray
    mask: np.ndarray
    truth: np.ndarray

    def run(self, model: Trained, **options: Any) -> Reconstruction:
        return reconstruct(self.kspace, self.mask, model, **options)

    def score(self, images: np.ndarray) -> float:
        return float(psnr(images, self.truth).mean())

    def score_at(self, model: Trained, weight: float | None = None, phases: int | None = None) -> float:
        return self.score(self.run(model, weight=weight, phases=phases).image)


def simulated_cases(folder: Path, split: str, patients: int) -> Iterator[Case]:
    """The central slice of each patient, taking the contrasts in turn, with phase, noise and coils."""
    parts = [getattr(load_cohort(folder, DataConfig(contrast, slices=1)), split) for contrast in CONTRASTS]
    images = np.concatenate([parts[n % len(parts)].take([n]) for n in range(min(patients, len(parts[0])))])
    for coils, noise in SCANNERS:
        source = f"BraTS, {coils} coil{'s' * (coils > 1)}, noise {noise:.0%}"
        for spec in MASKS:
            mask = draw_mask(spec, images.shape[1:])
            kspace = acquire(images, mask, phase=True, noise=noise, coils=coils).kspace
            yield Case(source, spec, kspace, mask, images)


def beside_bart(case: Case, model: Trained) -> dict[str, float]:
    row = {"zero-filled": case.score(np.linalg.norm(ifft2c(case.kspace), axis=1))}
    row |= {f"BART {prior}": bart.best_psnr(case.kspace, case.truth, prior)[0] for prior in bart.PRIORS}
    ours = case.score(case.run(model).image)
    return row | {"model": ours, "lead": ours - max(row.values())}


def adapted(case: Case, model: Trained) -> dict[str, float]:
    untuned, started = case.run(model), time.perf_counter()
    fitted, seconds = case.run(model, adapt=True), time.perf_counter() - started
    best = minimise(lambda weight: -case.score_at(model, weight), float(fitted.weights[0]))
    row = {"untuned": case.score(untuned.image), "--adapt": case.score(fitted.image)}
    row["supervised"] = case.score_at(model, best)
    return row | {"gap": row["supervised"] - row["--adapt"], "seconds": seconds}


def by_phases(case: Case, model: Trained) -> dict[str, float]:
    usual = case.run(model)
    phases = usual.trace.branch.shape[1] - 1
    longer = {f"{factor} times": case.score_at(model, phases=factor * phases) for factor in PHASE_FACTORS}
    return {"phases": phases, "model": case.score(usual.image)} | longer


PARTS = {"bart": beside_bart, "adapt": adapted, "phases": by_phases}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--brats", required=True, type=click.Path(exists=True, path_type=Path), help="A BraTS folder.")
@click.option("--split", type=click.Choice(["validation", "test"]), default="test", show_default=True)
@click.option("--model", default=DEFAULT_MODEL, show_default=True)
@click.option("--patients", default=6, show_default=True, type=click.IntRange(1))
def main(parts: tuple[str, ...], brats: Path, split: str, model: str, patients: int) -> None:
    cases, network = list(simulated_cases(brats, split, patients)), runnable(model)
    for part in parts or PARTS:
        scores = [PARTS[part](case, network) for case in cases]
        rows = [[case.source, case.spec, *row.values()] for case, row in zip(cases, scores, strict=True)]
        rows.append(["mean", "", *np.mean([list(row.values()) for row in scores], axis=0)])
        click.echo(tabulate(rows, ["PSNR in dB", "mask", *scores[0]], "github", floatfmt=".2f") + "\n")


if __name__ == "__main__":
    main()
