"""The default model on real raw scans, beside BART at its best.

    python -m benchmarks.real_scans RAW_DIR [--model MODEL] [--fast] [--half HALF] [--run-on] [--pictures DIR]

RAW_DIR has fully sampled slices as `.npz`, a `score.py` that defines their masks and their score, and BART's
scores in `bart_best.csv`. BART was tuned on each scan's ground truth. We get no option.
"""

import csv
import runpy
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
from scipy.ndimage import binary_dilation
from skimage.metrics import structural_similarity
from tabulate import tabulate

from loa_tf.physics.coils.mixing import mixed
from loa_tf.physics.fourier import ifft2c
from loa_tf.recon.methods import DEFAULT_MODEL
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.reporting.metrics import ssim

# The model's design was chosen on these scans, and on no other.
DESIGN = ("head_folded_8", "head_gre_16", "head_sagittal_1", "head_small_16", "head_t1_8", "knee_1")
HALVES = ("design", "held-out")
RUN_ON = 10
AIR_MARGIN = 4  # pixels


@dataclass(frozen=True)
class Case:
    """A scan under a mask, with the scores of zero-filling and of BART."""

    scan: str
    mask_name: str
    kspace: np.ndarray  # (1, C, H, W), undersampled
    mask: np.ndarray
    truth: np.ndarray
    inside: np.ndarray
    zero_filled: float
    bart: float
    full: np.ndarray | None = None  # all of the k-space

    @property
    def half(self) -> str:
        return HALVES[self.scan not in DESIGN]

    def psnr(self, image: np.ndarray) -> float:
        """Inside the object."""
        error = (np.abs(image) - self.truth)[self.inside]
        return float(20 * np.log10(self.truth.max() / np.sqrt(np.mean(error.astype(float) ** 2))))


def cases(folder: Path) -> Iterator[Case]:
    rules = runpy.run_path(str(folder / "score.py"))
    for row in csv.DictReader((folder / "bart_best.csv").read_text().splitlines()):
        kspace = np.load(folder / f"{row['scan']}.npz")["kspace"]
        mask, truth = rules["masks"](*kspace.shape)[row["mask"]], rules["rss"](kspace)
        scores = float(row["zero_filled"]), float(row["kept"])
        inside = rules["support"](truth)
        yield Case(row["scan"], row["mask"], (kspace * mask)[None], mask, truth, inside, *scores, kspace)


def noise_share(case: Case, image: np.ndarray) -> float:
    """The part of the squared error that is the noise of the missing samples, which no method can know.

    Noise is drawn with the coils' covariance in the air, at the missing samples, and added to the full scan.
    Where a filter fades the noise in the air, this is too low.
    """
    assert case.full is not None
    air = ifft2c(case.full)[:, ~binary_dilation(case.inside, iterations=AIR_MARGIN)]
    air = air[:, np.linalg.norm(air, axis=0) < 2 * np.median(np.linalg.norm(air, axis=0))]
    white = np.random.default_rng(0).standard_normal((*case.full.shape, 2)).view(complex)[..., 0] / 2**0.5
    noise = mixed(np.linalg.cholesky(air @ air.conj().T / air.shape[1]), white)
    noisier = np.linalg.norm(ifft2c(case.full + ~case.mask * noise), axis=0)
    return 10 ** ((case.psnr(image) - case.psnr(noisier)) / 10)


def ssim_inside(case: Case, image: np.ndarray) -> float:
    _, local = structural_similarity(np.abs(image), case.truth, data_range=case.truth.max(), full=True)
    return float(local[case.inside].mean())


def measure(case: Case, model: str, fast: bool, run_on: bool, pictures: Path | None) -> dict:
    ours = reconstruct(case.kspace, case.mask, model, fast=fast)
    tv = reconstruct(case.kspace, case.mask, method="tv").image[0]
    image, phases = ours.image[0], ours.trace.branch.shape[1] - 1
    row = {
        "scan": case.scan,
        "mask": case.mask_name,
        "half": case.half,
        "zero-filled": case.zero_filled,
        "our TV": case.psnr(tv),
        "BART": case.bart,
        "ours": case.psnr(image),
        "over BART": case.psnr(image) - case.bart,
        "SSIM, TV": ssim(tv, case.truth)[0],
        "SSIM, ours": ssim(image, case.truth)[0],
        "inside, TV": ssim_inside(case, tv),
        "inside, ours": ssim_inside(case, image),
        "noise": noise_share(case, image),
        "phases": phases,
        "safeguard": ours.trace.safeguard_rate,
    }
    if run_on:
        longer = reconstruct(case.kspace, case.mask, model, phases=RUN_ON * phases, fast=fast).image[0]
        row["run on"] = case.psnr(longer) - case.psnr(image)
    if pictures:
        draw(pictures / f"{case.scan}-{case.mask_name}.png", case, [tv, image])
    return row


def draw(path: Path, case: Case, images: list[np.ndarray]) -> None:
    """TV, ours and the truth, above five times their errors."""
    from matplotlib.image import imsave

    top = np.hstack([*np.abs(images), case.truth])
    path.parent.mkdir(parents=True, exist_ok=True)
    picture = np.vstack([top, 5 * np.abs(top - np.tile(case.truth, 3))])
    imsave(path, np.kron(picture, np.ones((2, 2))), vmin=0, vmax=np.percentile(case.truth, 99.8), cmap="gray")


def summary(rows: list[dict]) -> Iterator[str]:
    for half in ("all", *HALVES):
        if leads := [row["over BART"] for row in rows if half in ("all", row["half"])]:
            yield f"{half}: {np.mean(leads):+.2f} dB over BART in {len(leads)} rows, worst {min(leads):+.2f}"
    if leads := [row["over BART"] for row in rows if not row["scan"].endswith("_1")]:
        yield f"several coils: {np.mean(leads):+.2f} dB over BART in {len(leads)} rows"
    below = (sum(row[f"{where}, ours"] < row[f"{where}, TV"] for row in rows) for where in ("SSIM", "inside"))
    yield "rows whose SSIM is below our TV's: {} over the whole field, and {} inside the object".format(
        *below
    )
    yield f"the missing samples' noise: {np.mean([row['noise'] for row in rows]):.0%} of the squared error"
    yield f"our TV: {np.mean([row['our TV'] - row['BART'] for row in rows]):+.2f} dB over BART"
    yield f"rows below zero-filling: {sum(row['ours'] < row['zero-filled'] for row in rows)}"
    yield f"the safeguard's largest share of the steps: {max(row['safeguard'] for row in rows):.1%}"
    if "run on" in rows[0]:
        yield f"{RUN_ON} times the phases: {np.mean([row['run on'] for row in rows]):+.2f} dB"


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--model", default=DEFAULT_MODEL, show_default=True)
@click.option("--fast", is_flag=True)
@click.option(
    "--half", type=click.Choice(HALVES), help="Only the scans that shaped the design, or the others."
)
@click.option("--run-on", is_flag=True, help=f"Also give the change from {RUN_ON} times the phases.")
@click.option("--pictures", type=click.Path(path_type=Path), help="A folder for a picture of each row.")
def main(folder: Path, model: str, fast: bool, half: str | None, run_on: bool, pictures: Path | None) -> None:
    rows = [
        measure(case, model, fast, run_on, pictures) for case in cases(folder) if half in (None, case.half)
    ]
    formats = ("", "", "", ".2f", ".2f", ".2f", ".2f", "+.2f", *[".3f"] * 4, ".0%", "", ".0%", "+.2f")
    click.echo(tabulate(rows, "keys", "github", floatfmt=formats) + "\n\n" + "\n".join(summary(rows)))


if __name__ == "__main__":
    main()
