"""Real scans with faults, and what the corrections make of them, beside BART's RING and NLINV.

    python -m benchmarks.corrections RAW_DIR [PART...]

RAW_DIR is that of `benchmarks.real_scans`. The parts are spikes, delays, calibration, brightness, alarms and
cost. `alarms` also takes the scans in the folders `series` and `formats` beside RAW_DIR.
"""

import runpy
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks.measure import timed
from benchmarks.real_scans import cases
from loa_tf import read_kspace, reconstruct
from loa_tf.files import Scan, Volumes
from loa_tf.files.arrays import cfl
from loa_tf.files.records import Request, Stored
from loa_tf.operators import Coils, Fourier, Sampling
from loa_tf.physics.coils.centre import middle
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.corrections import corrected
from loa_tf.recon.corrections.delays import Delays, estimate_delays, moved
from loa_tf.solver.linear import conjugate_gradients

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
FILES = ("*.dat", "*.h5", "*.data", "*_ksp.cfl", "chiew*.mat", "mripy*.mat")  # those of k-space
NEWTON_STEPS = (8, 10, 12)  # of `bart nlinv`, whose best counts
SIDE = 128  # scans are cut to this resolution for the calibration and the brightness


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


def brightness(raw: Path) -> Iterator[Row]:
    """Our lead in dB over SENSE with our maps, at its best number of steps, from every third line."""
    for name, full in _coil_scans(raw):
        if len(full) < 7 or "folded" in name:
            continue
        coils, side = ifft2c(full) / np.linalg.norm(ifft2c(full), axis=0).max(), full.shape[-1]
        y, x = np.mgrid[:side, :side] / side * 2 - 1
        spot = (np.hypot(y - 0.2, x - 0.1) < 3 / side) * np.asarray(
            reconstruct(full[None], return_maps=True).maps
        )[0, 0]
        noise = np.random.default_rng(0).normal(0, 1e-4, (*coils.shape, 2)).view(complex)[..., 0]
        faults = {
            "as it is": coils,
            "spot, 20 times": coils + 20 * spot,
            "spot, 300 times": coils + 300 * spot,
            "fading 100-fold": coils * 100 ** -((x + 0.7) / 1.4).clip(0, 1) + noise,
        }
        yield {"scan": name} | {fault: _over_sense(images) for fault, images in faults.items()}


def _over_sense(coils: np.ndarray) -> float:
    mask = np.broadcast_to(_lines(3, 24, coils.shape[-1]), coils.shape[1:])
    kspace = (fft2c(coils) * mask).astype(np.complex64)
    ours = reconstruct(kspace[None], return_maps=True)
    seen = Fourier() @ Coils(np.asarray(ours.maps)[0])
    sense = Sampling(mask) @ seen
    plain = (conjugate_gradients(sense.gram, sense.adjoint(kspace), steps) for steps in (10, 30, 100))
    kept = (np.where(mask, kspace, seen.forward(x)) for x in plain)
    images = [np.abs(ours.image[0]), *(np.linalg.norm(ifft2c(y), axis=0) for y in kept)]
    errors = [np.linalg.norm(image - np.linalg.norm(coils, axis=0)) for image in images]
    return float(20 * np.log10(min(errors[1:]) / errors[0]))


def _coil_scans(raw: Path) -> Iterator[tuple[str, np.ndarray]]:
    for path in sorted(raw.glob("*.npz")):
        if len(kspace := np.load(path)["kspace"]) > 1:
            yield path.stem, middle(kspace, min(SIDE, *kspace.shape[1:]))


def _lines(step: int, central: int, width: int) -> np.ndarray:
    offsets = np.arange(width) - width // 2
    return (offsets % step == 0) | (np.abs(offsets + 0.5) < central / 2)


def alarms(raw: Path) -> Iterator[Row]:
    """Sound real scans, and how many of them draw a warning or a spike's note from `reconstruct`."""
    groups = {
        "on the grid": (Scan(case.kspace, case.mask) for case in cases(raw)),
        "off the grid": map(read_kspace, sorted(raw.glob("off-grid/*.npz"))),
        "frames of series": _frames(raw.parent / "series"),
        "volumes of files": (
            scan for name in FILES for path in raw.parent.glob(f"formats/{name}") for scan in Volumes(path)
        ),
    }
    for name, scans in groups.items():
        found = []
        for scan in scans:
            with warnings.catch_warnings(record=True, action="always") as warned:
                notes = reconstruct(scan).notes
            found.append((1, bool(warned), any("spike" in note for note in notes)))
        yield {"kind": name} | dict(zip(("scans", "warned", "spikes"), np.sum(found, 0), strict=True))


def _frames(folder: Path) -> Iterator[Scan]:
    """The first and last of each series, alone."""
    rules = runpy.run_path(str(folder / "score.py"))
    for kspace in (np.load(path)["kspace"] for path in sorted(folder.glob("*.npz"))):
        masks = rules["masks"](*kspace.shape)["varied"]
        yield from (Scan((kspace[n] * masks[n])[None], masks[n]) for n in (0, -1))


def cost(raw: Path) -> Iterator[Row]:
    """The processor's time for the corrections, as a share of that for the reconstruction."""
    groups = {
        "on the grid": [Scan(case.kspace, case.mask) for case in cases(raw)],
        "off the grid": [read_kspace(path) for path in sorted(raw.glob("off-grid/*.npz"))],
    }
    for name, scans in groups.items():
        own, rest = (
            np.array([timed(partial(work, scan), time.process_time)[0] for scan in scans])
            for work in (corrected, partial(reconstruct, correct=False))
        )
        yield {
            "scans": f"{len(scans)} {name}",
            "all": f"{own.sum() / rest.sum():.1%}",
            "most": f"{max(own / rest):.1%}",
        }


PARTS = {part.__name__: part for part in (spikes, delays, calibration, brightness, alarms, cost)}


@click.command(help=__doc__)
@click.argument("raw", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(raw: Path, parts: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore")  # the faults are meant
    for part in (PARTS[name] for name in parts or PARTS):
        click.echo(f"{part.__doc__}\n\n{tabulate(part(raw), 'keys', 'github', floatfmt='.2f')}\n")


if __name__ == "__main__":
    main()
