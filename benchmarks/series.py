"""Real series solved as one problem, beside BART at its best and beside `--separately`.

    python -m benchmarks.series SERIES_DIR [PART]... [--half design] [--films DIR]

SERIES_DIR has fully sampled series as `.npz`, a `score.py` that defines their masks and scores, and BART's
scores in `bart_best.csv`. BART was tuned on each row's ground truth. We get no option.

\b
rows    each row's scores, how much of a brief spot is kept, and the kidneys' T2*
long    the CPU time of 20 and of 200 frames
memory  that of 300 frames of 256×256 from 8 coils
"""

import csv
import os
import runpy
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import click
import numpy as np
from scipy.ndimage import binary_erosion
from tabulate import tabulate

from benchmarks.measure import apart, processor, run_command, timed
from loa_tf import draw_mask, reconstruct, simulate, write_image
from loa_tf._support.threads import thread_count
from loa_tf.datasets.phantoms import beating_phantom
from loa_tf.physics.fourier import fft2c, ifft2c

# The design was chosen on these series, and on no other.
DESIGN = ("head_lowfield_ssfp_1", "heart_cine_1", "kidney_echoes_1", "neck_echoes_1")
PARTS = ("rows", "long", "memory")
HALVES = ("design", "held-out")
SPOTS, CONTRAST = 8, 0.1  # in the middle frame, each 3 pixels across; as a share of that frame's peak
KIDNEYS = ((61, 41), (52, 88))  # their middles in `kidney_echoes_1`
COMMAND = [str(Path(sys.executable).with_name("loa-tf")), "reconstruct"]


def rows(folder: Path, half: str | None, films: Path | None) -> Iterator[dict[str, Any]]:
    rules = runpy.run_path(str(folder / "score.py"))
    table = csv.DictReader((folder / "bart_best.csv").read_text().splitlines())
    for (name, mask_name), bart in {(row["series"], row["mask"]): row for row in table}.items():
        own_half = HALVES[name.partition("+")[0] not in DESIGN]
        if half not in (None, own_half):
            continue
        kspace = rules["load"](name, folder)
        masks, truth = rules["masks"](*kspace.shape)[mask_name], rules["rss"](kspace)
        ours, alone = (solved(kspace, masks, separately) for separately in (False, True))
        if films:
            film = np.concatenate([truth, alone, ours], -1)[:, None]
            write_image(films / f"{name}-{mask_name}.gif", film, overwrite=True)
        psnr, inside = rules["score"](ours, truth), rules["support"](truth)
        yield {
            "series": name,
            "half": own_half,
            "mask": mask_name,
            "PSNR": psnr,
            "over BART": psnr - float(bart["psnr"]),
            "over separately": psnr - rules["score"](alone, truth),
            "change error": rules["change_error"](ours, truth),
            "BART's": float(bart["change_error"]),
            "spot kept": spot_kept(kspace, masks, inside, ours, alone),
            "T2*": t2star(ours) / t2star(truth) if name.startswith("kidney_echoes") else None,
        }


def solved(kspace: np.ndarray, masks: np.ndarray, separately: bool) -> np.ndarray:
    return np.abs(reconstruct((kspace * masks[:, None])[:, None], separately=separately).image[:, 0])


def spot_kept(
    kspace: np.ndarray, masks: np.ndarray, inside: np.ndarray, ours: np.ndarray, alone: np.ndarray
) -> float:
    """The contrast of spots that last one frame, as a share of what `--separately` keeps of it."""
    n, spotted = len(kspace) // 2, kspace.copy()
    coils = ifft2c(kspace[n])
    size, spots = np.linalg.norm(coils, axis=0), np.zeros(inside.shape)
    bright = binary_erosion(inside & (size > CONTRAST * size.max()), iterations=2)
    for row, column in np.random.default_rng(0).choice(np.argwhere(bright), SPOTS):
        spots[row - 1 : row + 2, column - 1 : column + 2] = CONTRAST * size.max()
    spotted[n] = fft2c(coils * (1 + spots / np.maximum(size, spots + 1e-30)))
    together = solved(spotted, masks, False)[n] - ours[n]
    apart = solved(spotted[[0, n]], masks[[0, n]], True)[1] - alone[n]  # frame 0 gives the maps
    return float(np.vdot(together, spots) / np.vdot(apart, spots))


def t2star(echoes: np.ndarray) -> float:
    """The kidneys' median, in echo spacings, by least squares on the logarithm, weighted by the signal."""
    y, x = np.indices(echoes.shape[1:])
    kidneys = np.any([np.hypot((y - row) / 14, (x - column) / 7) < 1 for row, column in KIDNEYS], axis=0)
    return median(-1 / np.polyfit(range(len(s)), np.log(s), 1, w=s)[0] for s in echoes[:, kidneys].T)


def summary(table: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    def of(column: str, mask: str | None = None) -> list[float]:
        return [row[column] for row in table if mask in (None, row["mask"]) and row[column] is not None]

    for figure, values in {
        "dB over BART": of("over BART"),
        "dB over separately, varied": of("over separately", "varied"),
        "dB over separately, same": of("over separately", "same"),
        "error in what changes": of("change error"),
        "BART's error in what changes": of("BART's"),
        "share of separately's spot": of("spot kept"),
        "T2* over the full scan's, varied": of("T2*", "varied"),
    }.items():
        if values:
            yield {"figure": figure, "mean": fmean(values), "least": min(values), "most": max(values)}


def cost(scratch: Path, frames: int, side: int, coils: int) -> dict[str, Any]:
    apart(write_cine, scratch / "cine.npy", frames, side, coils)
    line = [*COMMAND, str(scratch / "cine.npy"), "-o", str(scratch / "image.npy"), "--force"]
    seconds, peak = timed(partial(run_command, line), lambda: sum(os.times()[2:4]))
    return {"frames": frames, "side": side, "coils": coils, "CPU seconds": seconds, "GB": peak / 1e9}


def write_cine(path: Path, frames: int, side: int, coils: int) -> None:
    """Heartbeats of 20 frames, with a fifth of the lines in each."""
    beat = simulate(beating_phantom((side, side), 20), "cartesian:100", coils=coils, phase=True, noise=0.02)
    masks = draw_mask("cartesian:20", (side, side), frames=frames)
    np.save(path, np.tile(beat, (frames // 20, 1, 1, 1, 1)) * masks[:, None, None])


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--half", type=click.Choice(HALVES), help="Only these rows.")
@click.option(
    "--films", type=click.Path(path_type=Path), help="A folder for GIFs: truth, separately, together."
)
def main(folder: Path, parts: tuple[str, ...], half: str | None, films: Path | None) -> None:
    def show(table: Any) -> None:
        click.echo(tabulate(table, "keys", "github", floatfmt=".2f") + "\n")

    click.echo(f"{processor()}, {thread_count()} threads\n")
    parts = parts or PARTS
    with tempfile.TemporaryDirectory() as scratch:
        if "rows" in parts:
            show(table := list(rows(folder, half, films)))
            show(summary(table))
        if "long" in parts:
            show([cost(Path(scratch), frames, 128, 4) for frames in (20, 200)])
        if "memory" in parts:
            show([cost(Path(scratch), 300, 256, 8)])


if __name__ == "__main__":
    main()
