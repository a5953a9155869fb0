"""Algorithm 2 against plain training on all tasks, with few patients.

python -m benchmarks.few_patients BRATS

Each seed draws its own patients from the folder's training part, and splits them as `loa-tf train` would.
The models are scored on the folder's validation patients, whom none of them has met. The profile is `demo`,
on real slices, so that a run takes under a minute.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

import loa_tf
from loa_tf.datasets.cohort import load_cohort
from loa_tf.datasets.splits import draw_split
from loa_tf.settings.config import DataConfig
from loa_tf.settings.profiles import profile
from loa_tf.training.run import train

METHODS, COUNTS = ("meta", "multitask"), (5, 10)
DATA = DataConfig(crop=profile("demo").data.crop)


@click.command(help=__doc__)
@click.argument("brats", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seeds", default=4, show_default=True)
def main(brats: Path, seeds: int) -> None:
    everyone, psnr = load_cohort(brats, DATA), np.zeros((len(METHODS), len(COUNTS), seeds))
    for m, c, seed in np.ndindex(psnr.shape):
        drawn = np.random.default_rng(seed).permutation(everyone.split["train"])[: COUNTS[c]].tolist()
        cohort = replace(everyone, split=draw_split(drawn, DATA.patients, 0))
        config = replace(profile("demo", METHODS[m]), data=DATA, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            model = train(config, cohort, folder, progress=False)
        scored = {"data": {"slices": 2, "crop": DATA.crop}}
        report = loa_tf.evaluate(model, data=brats, config=scored, part="validation")
        psnr[m, c, seed] = np.mean([record["psnr"] for record in report.records()])
        cost = model.card["cpu_seconds"]
        print(f"{METHODS[m]}, {COUNTS[c]} patients, seed {seed}: {psnr[m, c, seed]:.2f} dB, {cost:.0f} s")
    for count, meta, multitask in zip(COUNTS, *psnr, strict=True):
        gain = multitask - meta
        print(
            f"{count} patients: meta {meta.mean():.2f} dB, multitask {multitask.mean():.2f} dB, "
            f"a gain of {gain.mean():.2f} (from {gain.min():.2f} to {gain.max():.2f})"
        )


if __name__ == "__main__":
    main()
