"""What fine-tuning gains on scans that it has not seen, with ground truth and without.

    python -m benchmarks.fine_tuning [--from general] [--seeds 3] [--raw DIR]

The cohort is simulated: test objects with rods, bars and discs, which no shipped model was trained on. With
`--raw`, it is that folder's fully sampled scans, and each half is scored after fine-tuning on the other.
Self-supervised runs are given undersampled files alone. All scores are of `loa_tf.reconstruct`.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tabulate import tabulate

import loa_tf
from loa_tf.physics.fourier import fft2c, ifft2c

MASK = "cartesian:30"
SHAPES = ((128, 128), (128, 112), (144, 96))
COILS = (4, 6)
NOISE = 0.005  # of the peak
SEEN, UNSEEN = 12, 6
WAYS = {"supervised": False, "self-supervised": True}


def vessel(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A vessel with inserts, drawn three times finer and cut in k-space, so that its edges ring."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, 3 * side) for side in shape), indexing="ij")
    image = np.full(y.shape, rng.uniform(0.4, 0.7))
    for _ in range(14):
        z = (x + 1j * y - complex(*rng.uniform(-0.7, 0.7, 2))) * np.exp(1j * rng.normal(0, 0.05))
        size, pitch = rng.uniform(0.1, 0.28), rng.uniform(0.07, 0.16)
        u, v = (part / pitch % 1 - 0.5 for part in (z.real, z.imag))
        block = np.maximum(abs(z.real), abs(z.imag)) < size
        inserts = (abs(z) < size, block, block & (u > 0), block & (v > 0), block & (np.hypot(u, v) < 0.3))
        image[inserts[rng.integers(len(inserts))]] = rng.uniform(0, 1)
    kspace = fft2c(image * (x**4 + y**4 < rng.uniform(0.5, 0.7)))
    return ifft2c(kspace[shape[0] : 2 * shape[0], shape[1] : 2 * shape[1]])


def simulated_scan(number: int) -> np.ndarray:
    """Fully sampled k-space (2, coils, H, W), with a phase and noise."""
    rng, shape = np.random.default_rng(number), SHAPES[number % len(SHAPES)]
    images = np.stack([vessel(shape, rng) for _ in range(2)])
    coils = COILS[number % len(COILS)]
    return loa_tf.simulate(images, np.ones(shape), coils=coils, phase=True, noise=NOISE, seed=number)


def undersampled(kspace: np.ndarray, seed: int) -> np.ndarray:
    return kspace * loa_tf.draw_mask(MASK, kspace.shape[-2:], seed)


def psnr(model: str | Path, scans: Sequence[np.ndarray]) -> np.ndarray:
    """Of each scan, against the root sum of squares of all its samples."""
    images = (loa_tf.reconstruct(undersampled(k, 1000 + n), model=model).image for n, k in enumerate(scans))
    truths = (np.linalg.norm(ifft2c(kspace), axis=1) for kspace in scans)
    return np.array([loa_tf.score(*pair).psnr.mean() for pair in zip(images, truths, strict=True)])


def fine_tune(
    start: str, scans: Sequence[np.ndarray], self_supervised: bool, seed: int, folder: Path
) -> tuple[Path, float, bool]:
    """The run folder, the CPU minutes of the whole call, and whether it found better weights."""
    data = folder / "scans"
    data.mkdir()
    for n, kspace in enumerate(scans):
        np.savez(
            data / f"{n}.npz", kspace=undersampled(kspace, n) if self_supervised else kspace, axes="schw"
        )
    rows = (f"{n},{'validation' if n % 4 == 0 else 'train'}\n" for n in range(len(scans)))
    (data / "split.csv").write_text("patient,split\n" + "".join(rows))
    began = time.process_time()
    run = loa_tf.train(
        data, start=start, masks=MASK, self_supervised=self_supervised, seed=seed, output=folder / "run"
    )
    return run.folder, (time.process_time() - began) / 60, bool(run.gain)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--from", dest="start", default="general", help="the model to fine-tune")
    parser.add_argument("--seeds", type=int, default=1, help="runs of each kind")
    parser.add_argument("--raw", type=Path, metavar="DIR", help="a folder of fully sampled .npz scans")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "training found nothing better")  # the table says so

    if options.raw:
        scans = [loa_tf.read_kspace(path).kspace for path in sorted(options.raw.glob("*.npz"))]
        folds = [(scans[::2], scans[1::2]), (scans[1::2], scans[::2])]
    else:
        scans = [simulated_scan(number) for number in range(SEEN + UNSEEN)]
        folds = [(scans[:SEEN], scans[SEEN:])]
    before = [psnr(options.start, unseen) for _, unseen in folds]

    rows = []
    for way, self_supervised in WAYS.items():
        gains, learned, runs = [], [], []
        for seed in range(options.seeds):
            for (seen, unseen), first in zip(folds, before, strict=True):
                with tempfile.TemporaryDirectory() as folder:
                    model, *run = fine_tune(options.start, seen, self_supervised, seed, Path(folder))
                    gains += list(psnr(model, unseen) - first)
                    learned += list(psnr(model, seen) - psnr(options.start, seen))
                    runs.append(run)
        minutes, improved = np.transpose(runs)
        kept = f"{np.sum(improved == 0)} of {len(runs)}"
        rows.append([way, np.mean(gains), min(gains), max(gains), np.mean(learned), minutes.mean(), kept])
    first = np.concatenate(before)
    print(f"{options.start} under {MASK}: {first.mean():.2f} dB on {len(first)} scans\n")
    titles = [
        "",
        "mean gain (dB)",
        "least",
        "most",
        "on its own scans",
        "CPU minutes a run",
        "runs that kept the start",
    ]
    print(tabulate(rows, titles, floatfmt=".2f"))


if __name__ == "__main__":
    main()
