"""Kill toy training runs at seeded random moments, and resume them: `python -m benchmarks.kills`.

After every kill, each checkpoint in the folder must equal the unbroken run's of that round, bit for bit.
So must the weights and the log of every run that finishes. Each life is a new process with a new graph.
"""

import csv
import gc
import importlib
import io
import multiprocessing
import os
import random
import sys
import tempfile
import time
import zipfile
from collections import Counter
from multiprocessing.connection import Connection
from pathlib import Path
from unittest.mock import patch

import click
import h5py
import numpy as np
from tabulate import tabulate

from loa_tf.datasets.cohort import load_cohort
from loa_tf.settings.config_file import from_dict

CONFIG = from_dict(
    {
        "masks": ["radial:20", "radial:40"],
        "data": {"crop": [32, 32], "patients": [3, 2, 1], "slices": 3},
        "acquisition": {"phase": True, "noise": [0.01]},
        "network": {"phases": 2, "depth": 2, "filters": 2},
        "training": {
            "stairs": [1, 2],
            "rounds": [15, 15],
            "batch": 4,
            "k": 2,
            "inner_limit": 1,
            "optimizer": "soap",
        },
    }
)
WRITE_SECONDS = 0.03  # added to every write, as on a slow shared disk, so that many kills fall inside one
MOST_WRITES, LONGEST_WAIT = 5, 0.08  # a kill follows one of a life's first writes, within so many seconds
HANG_SECONDS = 300


def live(folder: Path, writes: Connection, keep_all: bool) -> None:
    """Train with a checkpoint after each round, and announce every write."""
    from loa_tf.training import run
    from loa_tf.training.runs import checkpoints

    def slow_fsync(_: int) -> None:
        writes.send(None)
        time.sleep(WRITE_SECONDS)

    run.CHECKPOINT_SECONDS = 0
    checkpoints.KEPT = sys.maxsize if keep_all else checkpoints.KEPT
    with patch.object(os, "fsync", slow_fsync):
        run.train(CONFIG, load_cohort(None, CONFIG.data), folder, progress=False)


def one_life(folder: Path, rng: random.Random | None, keep_all: bool = False) -> bool:
    """Start the run and, given `rng`, kill it at a random moment. Returns whether it was killed."""
    context = multiprocessing.get_context("fork")
    heard, writes = context.Pipe(duplex=False)
    child = context.Process(target=live, args=(folder, writes, keep_all), daemon=True)
    child.start()
    writes.close()
    if rng is not None:
        try:
            for _ in range(rng.randint(1, MOST_WRITES)):
                if not heard.poll(HANG_SECONDS):
                    raise click.ClickException("a run hangs")
                heard.recv()
            time.sleep(rng.uniform(0, LONGEST_WAIT))
            child.kill()
        except EOFError:
            pass  # it ended first
    child.join(HANG_SECONDS)
    if child.exitcode is None or child.exitcode > 0:
        raise click.ClickException("a run hangs or has failed")
    return child.exitcode < 0


def checkpoint(path: Path) -> dict[str, bytes]:
    with np.load(path) as arrays:
        return {name: arrays[name].tobytes() for name in arrays if name != "record"}


def result(folder: Path) -> tuple[list[bytes], list[dict]]:
    """The saved weights, and the log without its times."""
    weights: list[bytes] = []
    with zipfile.ZipFile(folder / "model.keras") as archive:
        content = io.BytesIO(archive.read("model.weights.h5"))
    with h5py.File(content) as file:
        file.visititems(
            lambda _, item: weights.append(item[()].tobytes()) if hasattr(item, "shape") else None
        )
    with (folder / "log.csv").open() as log:
        return weights, [row | {"seconds": None} for row in csv.DictReader(log)]


@click.command()
@click.option("--kills", default=50, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kills: int, seed: int) -> None:
    """Exit with 1 if any resumed run departs from the unbroken one."""
    for module in ("loa_tf.training.run", "matplotlib.figure"):  # once; TensorFlow starts only after the fork
        importlib.import_module(module)
    gc.freeze()  # a life is short, and collecting would copy all the pages that it shares
    gc.disable()
    rng, counts = random.Random(seed), Counter({"kills": 0, "kills inside a write": 0, "differences": 0})
    with tempfile.TemporaryDirectory() as scratch:
        unbroken = Path(scratch, "unbroken")
        one_life(unbroken, None, keep_all=True)
        while counts["kills"] < kills:
            folder = Path(scratch, str(counts["runs compared"]))
            while one_life(folder, rng if counts["kills"] < kills else None):
                counts["kills"] += 1
                click.echo(".", err=True, nl=False)
                counts["kills inside a write"] += any(folder.rglob(".partial-*"))
                for path in folder.glob("checkpoints/*.npz"):
                    counts["checkpoints compared"] += 1
                    counts["differences"] += checkpoint(path) != checkpoint(
                        unbroken / path.relative_to(folder)
                    )
            counts["runs compared"] += 1
            counts["differences"] += result(folder) != result(unbroken)
    click.echo(err=True)
    click.echo(tabulate(counts.items(), tablefmt="plain"))
    sys.exit(bool(counts["differences"]))


if __name__ == "__main__":
    main()
