"""Real scans with faults, and what the corrections make of them, beside BART's RING and NLINV.

    python -m benchmarks.corrections RAW_DIR [PART...]

RAW_DIR is that of `benchmarks.real_scans`. The parts are ordinary, spikes, delays and calibration.
"""

import runpy
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks.random_scans import cartesian, draw, off_grid
from benchmarks.random_scans.sources import Sources
from benchmarks.real_scans import cases
from loa_tf import read_kspace, reconstruct
from loa_tf.files import Scan
from loa_tf.files.arrays import cfl
from loa_tf.files.records import Request, Stored
from loa_tf.physics.coils.centre import middle
from loa_tf.recon.corrections import corrected
from loa_tf.recon.corrections.delays import Delays, estimate_delays, moved

Row = dict[str, Any]

SPIKED = ("brain_t1_7", "head_gre_16", "head_t1_8", "knee_1", "phantom_gre_2")
SPIKES = {  # their number, each one's share of the peak, their radii, and whether they lie between samples
    "one of 20%": (1, 0.2, (15, np.inf), False),
    "one of 100%, 3 to 8 samples from the centre": (1, 1.0, (3, 8), False),
    "one of 50%, between two samples": (1, 0.5, (15, np.inf), True),
    "twenty of 10%": (20, 0.1, (15, np.inf), False),
}
FURTHER = 0.8  # samples by which every spoke is made later still
REGIONS = (1.5, 3, 4.5)  # that `bart estdelay` searches for that, of which the best counts
DRAWS = 100
NEWTON_STEPS = (8, 10, 12)  # of `bart nlinv`, whose best counts
SIDE = 128  # scans are cut to this resolution for the calibration


def spikes(raw: Path) -> Iterator[Row]:
    """Mean PSNR of five scans under lines."""
    chosen = [case for case in cases(raw) if case.scan in SPIKED and case.mask_name == "lines"]
    sound = np.mean([case.psnr(reconstruct(case.kspace).image[0]) for case in chosen])
    rng = np.random.default_rng(0)
    for name, kind in SPIKES.items():
        scans = [(case, case.kspace + _spikes(case.kspace[0], rng, *kind)) for case in chosen]
        row: Row = {"spikes": name}
        for column, correct in (("uncorrected", False), ("corrected", True)):
            row[column] = np.mean([case.psnr(reconstruct(y, correct=correct).image[0]) for case, y in scans])
        yield row | {"with no spike": sound}


def _spikes(
    kspace: np.ndarray, rng: np.random.Generator, count: int, share: float, radii: tuple, between: bool
) -> np.ndarray:
    rows, columns = (np.arange(n) - n // 2 for n in kspace.shape[1:])
    radius, added = np.hypot(rows[:, None], columns), np.zeros_like(kspace)
    for row, column in rng.choice(
        np.argwhere(kspace.any(0) & (radii[0] <= radius) & (radius <= radii[1])), count
    ):
        coils = rng.standard_normal((len(kspace), 2)).view(complex)
        shape = np.exp(-2j * np.pi * np.outer(rows - rows[row] - 0.5 * between, rows) / len(rows)).mean(1)
        added[:, :, column] += (
            share * np.linalg.norm(kspace, axis=0).max() * coils / np.linalg.norm(coils) * shape
        )
    return added


def delays(raw: Path) -> Iterator[Row]:
    """Delays in samples, the share of the data that the image leaves, and the error in a further delay."""
    for path in sorted(raw.glob("off-grid/*radial*.npz")):
        scan = read_kspace(path)
        ramp = np.exp(2j * np.pi * FURTHER * np.fft.fftfreq(scan.kspace.shape[-1]))
        later = replace(scan, kspace=np.fft.ifft(np.fft.fft(scan.kspace) * ramp).astype(np.complex64))
        ours, theirs = estimate_delays(scan) or Delays(0, 0, 0), _ring(scan)
        row: Row = {"scan": path.stem}
        row |= {name: ", ".join(f"{d:z.2f}" for d in s[:3]) for name, s in (("ours", ours), ("BART", theirs))}
        for name, found in (("uncorrected", Delays(0, 0, 0)), ("BART's", theirs), ("ours", ours)):
            residual = reconstruct(moved(scan, found), correct=False).trace.residual[0, -1]
            row[f"left, {name}"] = f"{residual:.1%}"
        changes = {
            "BART's": [np.subtract(_ring(later, region), _ring(scan, region)) for region in REGIONS],
            "ours": [np.subtract(estimate_delays(later) or Delays(0, 0, 0), ours)],
        }
        for name, found_changes in changes.items():
            row[f"error, {name}"] = min(np.abs(d[:3] - (FURTHER, FURTHER, 0)).max() for d in found_changes)
        yield row


def _ring(scan: Scan, region: float = 1.5) -> Delays:
    assert scan.trajectory is not None
    points = np.pad(scan.trajectory, [(0, 0), (0, 0), (0, 1)]).T
    said, _ = _bart(f"estdelay -R -r {region} t k", t=points, k=scan.kspace[0].T[None])
    columns, rows, across = map(float, next(line for line in said.split() if line.count(":") == 2).split(":"))
    return Delays(rows, columns, across)


def _bart(line: str, **arrays: np.ndarray) -> tuple[str, np.ndarray]:
    """What the command prints, and the file x if it writes one."""
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            cfl.write(Path(folder, f"{name}.cfl"), Stored(array), True)
        done = subprocess.run(["bart", *line.split()], cwd=folder, check=True, capture_output=True, text=True)
        x = Path(folder, "x.cfl")
        return done.stdout, cfl.read(x, Request("image")).array.squeeze() if x.exists() else np.zeros(0)


def calibration(raw: Path) -> Iterator[Row]:
    """PSNR with 4 central lines. BART's image is scaled to fit the truth."""
    rules = runpy.run_path(str(raw / "score.py"))
    for name, full in _coil_scans(raw):
        step, truth = min(4, 1 + (len(full) + 1) // 2), rules["rss"](full)
        score = partial(rules["score"], truth=truth, inside=rules["support"](truth))
        kspace = full * _lines(step, 4, len(truth))
        images = [
            np.abs(_bart(f"nlinv -i {n} k x", k=kspace.transpose(1, 2, 0)[:, :, None])[1])
            for n in NEWTON_STEPS
        ]
        with warnings.catch_warnings(record=True, action="always") as warned:
            ours = reconstruct(kspace[None]).image[0]
        yield {
            "scan": name,
            "spacing": step,
            "zero-filled": score(rules["rss"](kspace)),
            "bart nlinv": max(score(x * (x * truth).sum() / (x * x).sum()) for x in images),
            "ours": score(ours),
            "warned": "yes" * bool(warned),
            "ours, 24 lines": score(reconstruct((full * _lines(step, 24, len(truth)))[None]).image[0]),
        }


def _coil_scans(raw: Path) -> Iterator[tuple[str, np.ndarray]]:
    for path in sorted(raw.glob("*.npz")):
        if len(kspace := np.load(path)["kspace"]) > 1:
            yield path.stem, middle(kspace, min(SIDE, *kspace.shape[1:]))


def _lines(step: int, central: int, width: int) -> np.ndarray:
    offsets = np.arange(width) - width // 2
    return (offsets % step == 0) | (np.abs(offsets + 0.5) < central / 2)


def ordinary(raw: Path) -> Iterator[Row]:
    """Sound scans of `benchmarks.random_scans`, and those in which a spike or a delay is found."""
    sources = Sources.read([raw])
    for family in (cartesian.lines, cartesian.tags, off_grid.spokes):
        scans = (draw(family, sources, 0, number).scan for number in range(DRAWS))
        changed = sum(corrected(scan) is not scan for scan in scans if isinstance(scan, Scan))
        yield {"family": family.__name__, "draws": DRAWS, "changed": changed}


PARTS = {part.__name__: part for part in (ordinary, spikes, delays, calibration)}


@click.command(help=__doc__)
@click.argument("raw", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(raw: Path, parts: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore")  # the faults are meant
    for part in (PARTS[name] for name in parts or PARTS):
        click.echo(f"{part.__doc__}\n\n{tabulate(part(raw), 'keys', 'github', floatfmt='.2f')}\n")


if __name__ == "__main__":
    main()
