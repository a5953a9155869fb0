"""Time and memory with the paper's patients and with ten times as many: `python -m benchmarks.cohort`."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace

import click
import numpy as np
from tabulate import tabulate

from benchmarks.measure import apart, peak_memory, processor
from loa_tf.datasets.cohort import load_cohort
from loa_tf.settings.config_file import from_dict

PAPER_PATIENTS = (30, 15, 6)
SETTINGS = {
    "method": "multitask",
    "network": {"phases": 2},  # a light step, so that a slower read would show
    "training": {"stairs": [2], "rounds": [40], "batch": 4},
}


def measure(factor: int) -> tuple[int, float, float]:
    """The patients, the CPU milliseconds of a round, and the peak mebibytes."""
    from loa_tf.training.run import train

    config = from_dict(SETTINGS | {"data": {"patients": [factor * count for count in PAPER_PATIENTS]}})
    demo = load_cohort(None, config.data)
    head = next(demo.read(demo.split["train"][0]))

    def shifted(patient: str) -> Iterator[np.ndarray]:
        """Far quicker than a new phantom for each patient."""
        yield np.roll(head, divmod(int(patient.rpartition("-")[2]), 23), (1, 2))

    cohort = replace(demo, read=shifted)
    for _ in ("to trace", "to time"):
        with tempfile.TemporaryDirectory() as folder:
            card = train(config, cohort, folder, progress=False).card
    return sum(config.data.patients), 1e3 * card["cpu_seconds"] / card["rounds"], peak_memory() / 2**20


@click.command()
def main() -> None:
    """Train on 160x180 slices, ten for each patient, in a new process for each size."""
    small, large = apart(measure, 1), apart(measure, 10)
    rows = [small, large, ("ratio", large[1] / small[1], large[2] / small[2])]
    click.echo(tabulate(rows, ["patients", "CPU ms a round", "peak MiB"], floatfmt=".2f"))
    click.echo(processor())


if __name__ == "__main__":
    main()
