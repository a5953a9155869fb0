"""Radial and spiral scans: the default model with no option, beside `bart pics -t` at its best.

    python -m benchmarks.off_grid RAW_DIR IMAGE_DIR [--time] [--no-bart]

RAW_DIR has the `score.py` of `benchmarks.real_scans`, and real scans in `off-grid/`. Some of their readouts
are reconstructed, and scored against the image from all. IMAGE_DIR has the volumes that further scans are
simulated from. Tuning BART takes about ten minutes, once: its scores are cached.
"""

import runpy
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from skimage.transform import resize
from tabulate import tabulate

from benchmarks.bart_off_grid import Bart
from benchmarks.measure import processor, run_command, timed
from loa_tf import draw_trajectory, read_kspace, reconstruct, simulate
from loa_tf.files import Scan, read_reference, write_kspace
from loa_tf.recon.corrections import corrected
from loa_tf.solver.linear import conjugate_gradients

REAL = {"liver_radial_1": slice(120), "phantom_spiral_8": slice(0, None, 3)}  # a fifth, and a third
SIMULATED = [  # the design was chosen on other volumes
    ("head_flair_a", "spokes:32", 0.01),
    ("heart_cine_a", "spokes:64", 0.03),
    ("knee_pd_a", "spiral:10", 0.01),
    ("head_t1gd_a", "spiral:16", 0.03),
]
SHAPE, COILS = (192, 192), 8
COMMAND = [sys.executable, "-c", "from loa_tf.cli import main; main()", "reconstruct"]


def cases(raw: Path, images: Path) -> Iterator[tuple[str, Scan, np.ndarray]]:
    """A name, a scan, and its ground truth."""
    for name, some in REAL.items():
        scan = corrected(read_kspace(raw / "off-grid" / f"{name}.npz"))  # for the reference and BART too
        assert scan.trajectory is not None
        fewer = replace(scan, kspace=scan.kspace[:, :, some], trajectory=scan.trajectory[some])
        yield f"{name}, {fewer.kspace.shape[2]} of {scan.kspace.shape[2]}", fewer, least_squares(scan)
    for name, spec, noise in SIMULATED:
        volume = read_reference(images / f"{name}.nii.gz")
        truth, points = resize(volume[len(volume) // 2], SHAPE), draw_trajectory(spec, SHAPE)
        kspace = simulate(truth[None], trajectory=points, coils=COILS, phase=True, noise=noise)
        yield f"{name}, {spec}, noise {noise:.0%}", Scan(kspace, trajectory=points, shape=SHAPE), truth


def least_squares(scan: Scan) -> np.ndarray:
    """The root sum of squares of each coil's own image, which owes nothing to maps or to a prior."""
    sampling = scan.sampling(0)
    coils = conjugate_gradients(lambda x: sampling.gram(x) + 1e-3 * x, sampling.gridded(scan.kspace[0]), 15)
    return np.linalg.norm(coils, axis=0)


def measure(
    scan: Scan, score: Callable[[np.ndarray], float], folder: Path, with_bart: bool, with_time: bool
) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {
        "gridding": {"method": "zero-filled"},
        "our TV": {"method": "tv"},
        "ours": {},
    }
    row: dict[str, Any] = {
        name: score(reconstruct(scan, **given).image[0]) for name, given in options.items()
    }
    if with_bart:
        bart = Bart(scan, folder, score)
        best, psnr = bart.best()
        words = f"{best.maps} maps, {best.prior} {best.weight:.2g}, {best.iterations} iterations"
        row |= {
            "BART": psnr,
            "over BART": row["ours"] - psnr,
            "BART's best": words + ", no -p" * (not best.density),
        }
    if with_time:
        write_kspace(folder / "scan.npz", scan)
        command = [*COMMAND, str(folder / "scan.npz"), "-o", str(folder / "image.npy")]
        row["ours, s"] = timed(partial(run_command, command))[0]
    if with_time and with_bart:
        maps, pics = (timed(partial(step, best))[0] for step in (bart.calibrate, bart.pics))
        row |= {"BART, s": maps + pics, "times faster": (maps + pics) / row["ours, s"]}
        row |= {"pics alone, s": pics, "times faster than that": pics / row["ours, s"]}
    return row


@click.command(help=__doc__)
@click.argument("raw", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("images", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--time", "with_time", is_flag=True, help="Also time the whole commands, once each.")
@click.option("--bart/--no-bart", "with_bart", default=True, help="Compare with BART.")
def main(raw: Path, images: Path, with_time: bool, with_bart: bool) -> None:
    rules, rows = runpy.run_path(str(raw / "score.py")), []
    for name, scan, truth in cases(raw, images):
        score = partial(rules["score"], truth=truth, inside=rules["support"](truth))
        with tempfile.TemporaryDirectory() as folder:
            rows.append({"scan": name} | measure(scan, score, Path(folder), with_bart, with_time))
        click.echo(f"Measured {name}.", err=True)
    means = {key: np.mean([row[key] for row in rows]) for key, v in rows[0].items() if isinstance(v, float)}
    click.echo(tabulate([*rows, {"scan": "mean"} | means], "keys", "github", floatfmt=".2f"))
    if with_time:
        click.echo(f"\nTimed on {processor()}.")


if __name__ == "__main__":
    main()
