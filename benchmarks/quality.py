"""Image quality on realistic scans, beside `bart pics`.

    python -m benchmarks.quality --brats DIR --raw DIR [--model scanner] [--split test] [PART]...

bart    the untuned model, and BART's two priors, each with its best weight for each case
adapt   the weight fitted to held-out k-space, against the best weight by the ground truth
phases  quality past the trained phases
memory  the peak memory and time of `loa-tf reconstruct` on 16 slices of 640x320 from 16 coils
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import numpy as np
from loa_tf.inference.measurements import solve_measurements
from tabulate import tabulate

from benchmarks import bart
from loa_tf.api.simulation import simulate
from loa_tf.data.cohort import load_cohort
from loa_tf.data.formats import Scan, read_kspace, write_kspace
from loa_tf.data.phantoms import phantom
from loa_tf.inference.holdout import minimise
from loa_tf.inference.prepare import Measurement, prepare
from loa_tf.inference.reconstruction import DEFAULT_MODEL, Reconstruction, reconstruct
from loa_tf.network.model import LOANet
from loa_tf.network.storage import load_model
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.reporting.metrics import psnr
from loa_tf.settings.config import DataConfig

PARTS = ("bart", "adapt", "phases", "memory")
MASKS = ("radial:25", "cartesian:25", "poisson:25")
CONTRASTS = ("t1", "t2", "flair")
PATIENTS = 6
SCANNERS = ((1, 0.01), (1, 0.03), (8, 0.01))  # coils, and noise as a share of the image's peak
RAW_FILES = {"chiew_sense_raw_data.mat": None, "mripy_brain_alias_8ch.mat": "hwc"}  # fully sampled; axes
PHASE_FACTORS = (1, 2, 4)


@dataclass(frozen=True)
class Case:
    """Undersampled slices (N, C, H, W) and their ground truth."""

    source: str
    spec: str
    kspace: np.ndarray
    mask: np.ndarray
    truth: np.ndarray

    @cached_property
    def measurements(self) -> list[Measurement]:
        """The slices with the maps that `reconstruct` estimates."""
        return [prepare(kspace, self.mask) for kspace in self.kspace]

    def run(self, model: LOANet, adapt: bool = False) -> Reconstruction:
        return reconstruct(self.kspace, self.mask, model, adapt=adapt)

    def score(self, images: np.ndarray) -> float:
        return float(psnr(images, self.truth).mean())

    def score_at(self, model: LOANet, weights: float | np.ndarray, phases: int | None = None) -> float:
        """The score under these weights, without estimating the maps again."""
        each = np.broadcast_to(weights, len(self.truth)).tolist()
        solutions, _ = solve_measurements(model, self.measurements, each, phases)
        return self.score(np.stack([m.image(x) for m, x in zip(self.measurements, solutions, strict=True)]))


def simulated_cases(folder: Path, split: str) -> Iterator[Case]:
    """The central slice of six patients, taking the contrasts in turn, with phase, noise and coils."""
    parts = [getattr(load_cohort(folder, DataConfig(contrast, slices=1)), split) for contrast in CONTRASTS]
    images = np.concatenate([parts[n % len(parts)].take([n]) for n in range(min(PATIENTS, len(parts[0])))])
    for coils, noise in SCANNERS:
        source = f"BraTS, {coils} coil{'s' * (coils > 1)}, noise {noise:.0%}"
        for spec in MASKS:
            mask = draw_mask(spec, images.shape[1:])
            kspace = acquire(images, mask, phase=True, noise=noise, coils=coils).kspace
            yield Case(source, spec, kspace, mask, images)


def raw_cases(folder: Path) -> Iterator[Case]:
    """Real scans, left with a quarter of their measured points. The truth is the root sum of squares."""
    for name, axes in RAW_FILES.items():
        kspace = read_kspace(folder / name, axes=axes).kspace
        measured = kspace.any(axis=(0, 1, 2))  # the columns that are not zero padding
        for spec in MASKS:
            mask = np.zeros(kspace.shape[2:], bool)
            mask[:, measured] = draw_mask(spec, mask[:, measured].shape)
            yield Case(name, spec, kspace * mask, mask, np.linalg.norm(ifft2c(kspace), axis=1))


def beside_bart(case: Case, model: LOANet) -> dict[str, float]:
    row = {"zero-filled": case.score(np.linalg.norm(ifft2c(case.kspace), axis=1))}
    row |= {f"BART {prior}": bart.best_psnr(case.measurements, case.truth, prior)[0] for prior in bart.PRIORS}
    ours = case.score(case.run(model).image)
    return row | {"model": ours, "lead": ours - max(row.values())}


def adapted(case: Case, model: LOANet) -> dict[str, float]:
    untuned, started = case.run(model), time.perf_counter()
    fitted, seconds = case.run(model, adapt=True), time.perf_counter() - started
    best = minimise(lambda weight: -case.score_at(model, weight), float(fitted.weights[0]))
    row = {"untuned": case.score(untuned.image), "--adapt": case.score(fitted.image)}
    row["supervised"] = case.score_at(model, best)
    return row | {"gap": row["supervised"] - row["--adapt"], "seconds": seconds}


def by_phases(case: Case, model: LOANet) -> dict[str, float]:
    weights, counts = case.run(model).weights, (factor * model.phases for factor in PHASE_FACTORS)
    return {f"{phases} phases": case.score_at(model, weights, phases) for phases in counts}


def peak_memory(model: str) -> str:
    """Of the whole command, in a process of its own."""
    mask = draw_mask("cartesian:25", (640, 320))
    volume = np.pad(phantom((320, 320), 16, "t2", 0), [(0, 0), (160, 160), (0, 0)])
    with tempfile.TemporaryDirectory() as folder:
        kspace, image = Path(folder, "scan.h5"), Path(folder, "image.nii.gz")
        write_kspace(kspace, Scan(simulate(volume, mask, coils=16, phase=True, noise=0.01), mask))
        arguments = ["reconstruct", str(kspace), "--model", model, "-o", str(image)]
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-c", "from loa_tf.cli import main; main()", *arguments], stdout=sys.stderr
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise click.ClickException("loa-tf reconstruct failed")
    seconds, peak = time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"16 slices, 16 coils, 640x320: {peak / 1e9:.2f} GB at the peak, {seconds:.0f} s"


@click.command(help=__doc__.replace("\nbart ", "\n\b\nbart "))
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--brats", type=click.Path(exists=True, path_type=Path), help="A BraTS folder.")
@click.option("--raw", type=click.Path(exists=True, path_type=Path), help=f"Holds {' and '.join(RAW_FILES)}.")
@click.option("--split", type=click.Choice(["validation", "test"]), default="test", show_default=True)
@click.option("--model", default=DEFAULT_MODEL, show_default=True)
def main(parts: tuple[str, ...], brats: Path | None, raw: Path | None, split: str, model: str) -> None:
    parts = parts or PARTS
    groups = [
        list(cases) for cases in (brats and simulated_cases(brats, split), raw and raw_cases(raw)) if cases
    ]
    if not groups and parts != ("memory",):
        raise click.UsageError("give --brats, --raw or both")
    network = load_model(model)
    for part, measure in (("bart", beside_bart), ("adapt", adapted), ("phases", by_phases)):
        for cases in groups if part in parts else ():
            scores = [measure(case, network) for case in cases]
            rows = [[case.source, case.spec, *row.values()] for case, row in zip(cases, scores, strict=True)]
            rows.append(["mean", "", *np.mean([list(row.values()) for row in scores], axis=0)])
            click.echo(tabulate(rows, ["PSNR in dB", "mask", *scores[0]], "github", floatfmt=".2f") + "\n")
    if "memory" in parts:
        click.echo(peak_memory(model))


if __name__ == "__main__":
    main()
