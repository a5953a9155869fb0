"""`loa-tf reconstruct` as a whole command, from file to file. Run it on an idle machine.

    python -m benchmarks.commands --raw RAW_DIR [--volume VOLUME.nii.gz] [--release CHECKOUT] [PART]...

\b
bart     one real 8-coil slice, 16 of them, a real radial scan, and a 3-D scan that is simulated from the
         volume: by default, with `--fast`, and by the checkout if one is given, each against BART
release  `--model t1` on a whole volume, against a built checkout of another version
scaling  ten times the slices, pixels and coils, and the memory for 32 coils of 512x512
"""

import runpy
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import click
import numpy as np
from skimage.transform import resize
from tabulate import tabulate

from benchmarks import off_grid, volumes
from benchmarks.bart_off_grid import Bart
from benchmarks.measure import apart, processor, run_command, timed
from benchmarks.real_scans import cases
from loa_tf._support.threads import thread_count
from loa_tf.datasets.phantoms import phantom
from loa_tf.files import Scan, read_image, write_kspace
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import draw_mask

PARTS = ("bart", "release", "scaling")
SCAN, MASK, SLICES = "head_t1_8", "lines", 16
PRIORS, IN_3D = ("W:3:0:0.002", "T:3:0:0.002"), "W:7:0:0.002"
VOLUME = (48, 128, 112)  # the readout first
Work = tuple[str, Path, Callable[[], object]]  # a name, a scan, and BART's way with it
Row = tuple[str, str]


def ours(scan: Path, *options: str, suffix: str = ".cfl", checkout: Path | None = None) -> int:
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
    return run_command([*command, "-o", str(scan.with_name(f"image{suffix}")), "--force", *options])


def bart(scan: Path, slices: int, prior: str, threads: int) -> None:
    """Maps and an image for each slice, in as many processes at once as fill the cores."""

    def one(n: int) -> None:
        kspace, maps, image = (str(scan.with_name(name)) for name in (scan.stem, f"maps{n}", f"image{n}"))
        run_command(["bart", "ecalib", "-m", "1", kspace, maps], threads)
        run_command(["bart", "pics", "-i", "100", "-R", prior, kspace, maps, image], threads)

    with ThreadPoolExecutor(thread_count() // threads) as pool:
        list(pool.map(one, range(slices)))


def medians(works: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Seconds. The works take turns, since a machine's speed drifts."""
    turns = [{name: timed(work)[0] for name, work in works.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in turns) for name in works}


def bart_by_slices(one: Path, slices: int) -> Callable[[], object]:
    """BART's fastest way through so many slices like this one."""
    prior = min(PRIORS, key=lambda prior: timed(partial(bart, one, 1, prior, 1))[0])
    # Threads do not help more slices than they help one, so BART gets them on a core's worth of slices.
    few = min(slices, thread_count())
    threads = min((1, thread_count()), key=lambda n: timed(partial(bart, one, few, prior, n))[0])
    return partial(bart, one, slices, prior, threads)


def real_slices(folder: Path, raw: Path) -> Iterator[Work]:
    kspace = next(case.kspace for case in cases(raw) if (case.scan, case.mask_name) == (SCAN, MASK))
    for slices in (1, SLICES):
        path = folder / f"slices{slices}.cfl"
        write_kspace(path, Scan(np.repeat(kspace, slices, 0).astype(np.complex64)))
        yield f"{slices} × {SCAN}", path, bart_by_slices(folder / "slices1.cfl", slices)


def radial(folder: Path, raw: Path) -> Iterator[Work]:
    """BART has the settings that score best, and the fewest iterations that score as well."""
    name, scan, truth = next(off_grid.cases(raw, raw))
    rules = runpy.run_path(str(raw / "score.py"))
    theirs = Bart(scan, folder, partial(rules["score"], truth=truth, inside=rules["support"](truth)))
    best, _ = theirs.best()
    write_kspace(folder / "radial.npz", scan)

    def whole() -> None:
        theirs.calibrate(best)
        theirs.pics(best)

    yield name, folder / "radial.npz", whole


def three_d(folder: Path, volume: Path) -> Iterator[Work]:
    """BART gets the faster of a 3-D solve and of slices. Those are cut for it, and are all the middle one."""
    images = np.abs(read_image(volume).data)
    images = resize(images[tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(images))], VOLUME)
    kspace = volumes.simulated(images / images.max(), draw_mask("poisson:20", VOLUME[1:]), 8, 0.01)
    write_kspace(folder / "middle.cfl", Scan(kspace[None, len(kspace) // 2]))
    volumes.write_for_bart(path := folder / "volume.cfl", kspace)
    ways = [bart_by_slices(folder / "middle.cfl", len(kspace))]
    ways.append(partial(bart, path, 1, IN_3D, thread_count()))
    yield f"{'×'.join(map(str, VOLUME))} from 8 coils", path, min(ways, key=lambda way: timed(way)[0])


def against_bart(
    folder: Path, raw: Path, volume: Path | None, release: Path | None, rounds: int
) -> Iterator[Row]:
    works = chain(real_slices(folder, raw), radial(folder, raw), three_d(folder, volume) if volume else ())
    for number, (name, path, theirs) in enumerate(works):
        runs = {"default": partial(ours, path), "`--fast`": partial(ours, path, "--fast")}
        runs |= {"the checkout": partial(ours, path, checkout=release)} if release else {}
        for run in runs.values() if number == 0 else ():  # fills the caches of the disk and of the bytecode
            run()
        seconds = medians({**runs, "BART": theirs}, rounds if number else 3 * rounds)
        for way in runs:
            yield f"{name}, {way}, against BART", _ratio({"ours": seconds[way], "theirs": seconds["BART"]})


def against_release(folder: Path, volume: Path, release: Path) -> Iterator[Row]:
    images = read_image(volume).data
    mask = draw_mask("radial:20", images.shape[1:])
    write_kspace(folder / "volume.npz", Scan((mask * fft2c(images))[:, None], mask))
    run = partial(ours, folder / "volume.npz", "--model", "t1", suffix=".nii.gz")
    subprocess.run([sys.executable, "-c", "import loa_tf; loa_tf.reconstruct"], cwd=release, check=True)
    seconds = medians({"ours": run, "theirs": partial(run, checkout=release)}, 1)
    yield f"`--model t1` on {'×'.join(map(str, images.shape))}, against it", _ratio(seconds)


def simulated(path: Path, slices: int, side: int, coils: int) -> Path:
    mask = draw_mask("equispaced:33", (side, side))
    images, rng = phantom((side, side), 1, "t1", 0), np.random.default_rng(0)
    kspace = acquire(images, mask, phase=True, noise=0.01, coils=coils, rng=rng).kspace
    write_kspace(path, Scan(np.repeat(kspace, slices, 0), mask), overwrite=True)
    return path


def scaling(folder: Path, rounds: int) -> Iterator[Row]:
    sizes = {"base": (2, 160, 4), "slices": (20, 160, 4), "pixels": (2, 504, 4), "coils": (2, 160, 40)}
    works = {name: partial(ours, simulated(folder / f"{name}.npz", *size)) for name, size in sizes.items()}
    seconds = medians(works, rounds)
    for name in list(sizes)[1:]:
        yield f"ten times the {name}", f"{seconds[name] / seconds['base']:.1f} times the time"
    # A child's peak memory starts from its parent's, so the parent is a new process.
    seconds_taken, memory = apart(timed, partial(ours, simulated(folder / "large.npz", 1, 512, 32)))
    yield "32 coils of 512×512", f"{seconds_taken:.1f} s, {memory / 1e9:.2f} GB"


def _ratio(seconds: Mapping[str, float]) -> str:
    return "{ours:.2f} s against {theirs:.2f} s: {0:.1f} times faster".format(
        seconds["theirs"] / seconds["ours"], **seconds
    )


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--raw", type=click.Path(exists=True, path_type=Path), help="As for benchmarks.real_scans.")
@click.option("--volume", type=click.Path(exists=True, path_type=Path))
@click.option("--release", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(1))
def main(parts: tuple[str, ...], raw: Path, volume: Path, release: Path, rounds: int) -> None:
    given = {"bart": raw, "release": volume and release, "scaling": True}
    if missing := [part for part in parts if not given[part]]:
        raise click.UsageError(f"{missing[0]} needs its options: --raw, or --volume and --release")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = {
            "bart": against_bart(folder, raw, volume, release, rounds),
            "release": against_release(folder, volume, release),
            "scaling": scaling(folder, rounds),
        }
        rows = [row for part in parts or filter(given.get, PARTS) for row in tables[part]]
    click.echo(f"{processor()}, {thread_count()} cores.\n\n{tabulate(rows, ['work', 'result'], 'github')}")


if __name__ == "__main__":
    main()
