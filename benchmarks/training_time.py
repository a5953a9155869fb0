"""`loa-tf train` as a whole command, against a built checkout of another version, on an idle machine.

    python -m benchmarks.training_time --release CHECKOUT [--data BRATS] [--share 0.1]

A `--share` below 1 shortens every stair. Start-up and tracing then weigh more than in a whole run, so the
last column adds the rounds that were left out, at the pace that each stair's log shows.
"""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from tabulate import tabulate

import loa_tf
from benchmarks.measure import processor, timed
from loa_tf._support.threads import thread_count
from loa_tf.settings.profiles import profile


class Timing(NamedTuple):
    seconds: float
    psnr: float  # on the test patients, over the masks
    paces: list[float]  # the seconds of a round in each stair


def train(checkout: Path, arguments: list[str], rounds: list[int]) -> Timing:
    script = f"import sys; sys.path.insert(0, {str(checkout)!r}); from loa_tf.cli import main; main()"
    with tempfile.TemporaryDirectory() as name:
        folder, config = Path(name, "run"), Path(name, "short.json")
        config.write_text(json.dumps({"training": {"rounds": rounds}}))
        command = [sys.executable, "-P", "-c", script, "train", *arguments, "--config", config, "-o", folder]
        seconds, done = timed(lambda: subprocess.run(list(map(str, command)), capture_output=True, text=True))
        if done.returncode:
            raise click.ClickException(f"training failed in {checkout}:\n{done.stderr}")
        each = np.diff(_column(folder / "log.csv", "seconds"), prepend=0)
        # A stair's first round also holds the tracing, or the validation of the stair before.
        paces = [float(np.mean([s[1], *s[1:]])) for s in np.split(each, np.cumsum(rounds)[:-1])]
        return Timing(seconds, float(np.mean(_column(folder / "scores.csv", "psnr"))), paces)


def _column(path: Path, name: str) -> list[float]:
    return [float(row[name]) for row in csv.DictReader(path.read_text().splitlines())]


@click.command(help=__doc__)
@click.option("--release", required=True, type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--data", type=click.Path(exists=True), help="The default is demo data.")
@click.option("--profile", "name", default="cpu", show_default=True, type=click.Choice(["cpu", "demo"]))
@click.option("--share", default=1.0, show_default=True, type=click.FloatRange(0, 1, min_open=True))
def main(release: Path, data: str | None, name: str, share: float) -> None:
    c = profile(name).training
    period = c.penalty_interval  # whole periods keep the penalty's share of the rounds
    rounds = [min(n, period * max(1, round(share * n / period))) if share < 1 else n for n in c.rounds]
    arguments = ["--profile", name, *(["--data", data] if data else [])]
    rows: list[list] = []
    for label, checkout in {"the other": release, "this checkout": Path(loa_tf.__file__).parents[1]}.items():
        seconds, psnr, paces = train(checkout, arguments, rounds)
        whole = seconds + np.dot(np.subtract(c.rounds, rounds), paces)
        rows.append([label, psnr, seconds, seconds - np.dot(rounds, paces), paces[-1], whole])
    rows.append(["ratio", None, *(old / new for old, new in zip(rows[0][2:], rows[1][2:], strict=True))])
    headers = ["", "PSNR", "seconds", "outside the rounds", "a round of the last stair", "with every round"]
    click.echo(
        f"{processor()}, {thread_count()} cores. {sum(rounds)} of {sum(c.rounds)} rounds of `{name}`.\n"
    )
    click.echo(tabulate(rows, headers, "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
