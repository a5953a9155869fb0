"""`loa-tf reconstruct` as a whole command, from file to file, beside BART and beside itself."""

import runpy
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from skimage.transform import resize

from benchmarks import off_grid, volumes
from benchmarks.bart_off_grid import Bart
from benchmarks.measure import run_command, timed
from benchmarks.real_scans import cases
from benchmarks.times.table import Row, Work, rows
from loa_tf._support.threads import thread_count
from loa_tf.datasets.phantoms import phantom
from loa_tf.files import Scan, write_kspace
from loa_tf.files.arrays import cfl
from loa_tf.files.records import Stored
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.masks import draw_mask

SCAN, MASK, SLICES = "head_t1_8", "lines", 16
PRIORS, IN_3D = ("W:3:0:0.002", "T:3:0:0.002"), "W:7:0:0.002"
VOLUME = (48, 128, 112)  # the readout first
SERIES, IN_TIME = "heart_cine_1+4", "-w 1 -R L:3:3:0.001 -b 8 -i 100"


class Case(NamedTuple):
    name: str
    path: Path
    bart: Callable[[], Work]  # finds BART's fastest way with it


def ours(scan: Path, *options: str, checkout: Path | None = None) -> int:
    """Run the command, as installed or from a checkout. Returns its peak memory."""
    path = f"import sys; sys.path.insert(0, {str(checkout)!r}); " if checkout else ""
    command = [
        sys.executable,
        "-P",
        "-c",
        f"{path}from loa_tf.cli import main; main()",
        "reconstruct",
        str(scan),
    ]
    return run_command([*command, "-o", str(scan.with_name("image.cfl")), "--force", *options])


def bart(scan: Path, slices: int, prior: str, threads: int) -> None:
    """Maps and an image for each slice, in as many processes at once as fill the cores."""

    def one(n: int) -> None:
        kspace, maps, image = (str(scan.with_name(name)) for name in (scan.stem, f"maps{n}", f"image{n}"))
        run_command(["bart", "ecalib", "-m", "1", kspace, maps], threads)
        run_command(["bart", "pics", "-i", "100", "-R", prior, kspace, maps, image], threads)

    with ThreadPoolExecutor(thread_count() // threads) as pool:
        list(pool.map(one, range(slices)))


def bart_by_slices(one: Path, slices: int) -> Work:
    """BART's fastest way through so many slices like this one."""
    prior = min(PRIORS, key=lambda prior: timed(partial(bart, one, 1, prior, 1))[0])
    # Threads do not help more slices than they help one, so BART gets them on a core's worth of slices.
    few = min(slices, thread_count())
    threads = min((1, thread_count()), key=lambda n: timed(partial(bart, one, few, prior, n))[0])
    return partial(bart, one, slices, prior, threads)


def real_slices(folder: Path, raw: Path) -> Iterator[Case]:
    kspace = next(case.kspace for case in cases(raw) if (case.scan, case.mask_name) == (SCAN, MASK))
    for slices in (1, SLICES):
        path = folder / f"slices{slices}.cfl"
        write_kspace(path, Scan(np.repeat(kspace, slices, 0).astype(np.complex64)))
        yield Case(f"{slices} × {SCAN}", path, partial(bart_by_slices, folder / "slices1.cfl", slices))


def radial(folder: Path, raw: Path) -> Iterator[Case]:
    """BART has the settings that score best, and the fewest iterations that score as well."""
    name, scan, truth = next(off_grid.cases(raw, raw))
    rules = runpy.run_path(str(raw / "score.py"))
    theirs = Bart(scan, folder, partial(rules["score"], truth=truth, inside=rules["support"](truth)))
    write_kspace(folder / "radial.npz", scan)

    def tuned() -> Work:
        best, _ = theirs.best()
        return lambda: [step(best) for step in (theirs.calibrate, theirs.pics)]

    yield Case(name, folder / "radial.npz", tuned)


def three_d(folder: Path, images: np.ndarray) -> Iterator[Case]:
    """BART gets the faster of a 3-D solve and of slices. Those are cut for it, and are all the middle one."""
    images = resize(images[tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(images))], VOLUME)
    kspace = volumes.simulated(images / images.max(), draw_mask("poisson:20", VOLUME[1:]), 8, 0.01)
    write_kspace(folder / "middle.cfl", Scan(kspace[None, len(kspace) // 2]))
    volumes.write_for_bart(path := folder / "volume.cfl", kspace)

    def fastest() -> Work:
        ways: tuple[Work, ...] = (
            bart_by_slices(folder / "middle.cfl", len(kspace)),
            partial(bart, path, 1, IN_3D, thread_count()),
        )
        return min(ways, key=lambda way: timed(way)[0])

    yield Case(f"{'×'.join(map(str, VOLUME))} from 8 coils", path, fastest)


def cine(folder: Path, series: Path) -> Iterator[Case]:
    rules = runpy.run_path(str(series / "score.py"))
    kspace = rules["load"](SERIES, series)

    def theirs(stem: Path) -> None:
        maps, image = str(folder / "maps"), str(folder / "image")
        run_command(["bart", "ecalib", "-m", "1", f"{stem}-first", maps], thread_count())
        run_command(["bart", "pics", *IN_TIME.split(), str(stem), maps, image], thread_count())

    for name, masks in rules["masks"](*kspace.shape).items():
        y = kspace * masks[:, None]
        y = (y / rules["rss"](y).max()).transpose(2, 3, 1, 0)[
            :, :, None, :, None, None, None, None, None, None
        ]
        cfl.write(folder / f"{name}.cfl", Stored(y), True)
        cfl.write(folder / f"{name}-first.cfl", Stored(y[..., :1]), True)
        yield Case(f"{SERIES}, {name}", folder / f"{name}.cfl", partial(partial, theirs, folder / name))


def scans(folder: Path, images: np.ndarray, raw: Path | None, series: Path | None) -> Iterator[Case]:
    yield from chain(real_slices(folder, raw), radial(folder, raw)) if raw else ()
    yield from three_d(folder, images)
    yield from cine(folder, series) if series else ()


def against_bart(cases: Iterable[Case], release: Path | None, rounds: int) -> Iterator[Row]:
    for number, (name, path, fastest) in enumerate(cases):
        runs = {"loa-tf reconstruct": partial(ours, path), "with --fast": partial(ours, path, "--fast")}
        runs |= {"the other checkout": partial(ours, path, checkout=release)} if release else {}
        for run in runs.values() if number == 0 else ():  # fills the caches of the disk and of the bytecode
            run()
        yield from rows(name, runs, ("BART", fastest()), rounds if number else 3 * rounds)


def simulated(path: Path, slices: int, side: int, coils: int) -> Path:
    mask = draw_mask("equispaced:33", (side, side))
    images, rng = phantom((side, side), 1, "t1", 0), np.random.default_rng(0)
    kspace = acquire(images, mask, phase=True, noise=0.01, coils=coils, rng=rng).kspace
    write_kspace(path, Scan(np.repeat(kspace, slices, 0), mask), overwrite=True)
    return path


def scaling(folder: Path, rounds: int) -> Iterator[Row]:
    sizes = {"slices": (20, 160, 4), "pixels": (2, 504, 4), "coils": (2, 160, 40)}
    base = partial(ours, simulated(folder / "base.npz", 2, 160, 4))
    for name, size in sizes.items():
        work = {"loa-tf reconstruct": partial(ours, simulated(folder / f"{name}.npz", *size))}
        yield from rows(f"ten times the {name}", work, ("2 × 160×160, 4 coils", base), rounds)
