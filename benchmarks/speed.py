"""Speed and memory against the textbook form and BART: `python -m benchmarks.speed`.

It prints the tables of docs/performance.md. The contenders take turns, so that their ratios hold on a
machine whose speed drifts.
"""

import csv
import sys
import tempfile
from collections import Counter
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from benchmarks import workloads
from benchmarks.measure import apart, in_turns, new_process, processor, run_command, timed
from benchmarks.workloads import Form, Setup
from loa_tf._support.errors import InputError
from loa_tf._support.threads import thread_count
from loa_tf.priors.fused.sweep import BUILDS

FORMS = ("textbook", "keras", "fused")
SPEED_UPS = {"forward pass": 10, "loss gradient": 10, "penalty step": 8}  # the targets
AGREEMENT = {"forward pass": 1e-3, "loss gradient": 5e-2, "penalty step": 5e-2}  # after all phases in float32
GB = 1e9


def time_forms(setup: Setup) -> tuple[dict[str, Form], dict[tuple[str, str], float]]:
    """The forms, each in a process of its own, and a slice's seconds for each work and form."""

    def repeat(process: Executor, work: str) -> None:
        process.submit(workloads.repeat, work).result()

    with ExitStack() as stack:
        processes = {form: stack.enter_context(new_process()) for form in FORMS}
        forms = {form: processes[form].submit(workloads.prepare, setup, form).result() for form in FORMS}
        works = {(work, form): partial(repeat, processes[form], work) for work in SPEED_UPS for form in FORMS}
        return forms, {key: seconds / setup.batch for key, seconds in in_turns(works, setup.rounds).items()}


def network_table(forms: dict[str, Form], seconds: dict[tuple[str, str], float]) -> list[list[str]]:
    fused = forms["fused"]
    rows = [["work", "textbook", "Keras path", "fused path", "target", "met"]]
    for work, target in SPEED_UPS.items():
        base, *ours = (seconds[work, form] for form in FORMS)
        cells = [f"{1e3 * base:.0f} ms", *(f"{1e3 * s:.1f} ms, {base / s:.1f}×" for s in ours)]
        rows.append([f"{work}, a slice", *cells, f"{target}×", _yes(base / ours[-1] >= target)])
    memory = (f"{form.memory / GB:.2f} GB" for form in forms.values())
    return [*rows, ["peak memory of a penalty step", *memory, "1.5 GB", _yes(fused.memory < 1.5 * GB)]]


def bart_rows(setup: Setup, ours: dict[str, float]) -> list[list[str]]:
    if "bart" not in ours:
        return [["against `bart pics`", "not run: BART is not on the PATH", "25×", ""]]
    alone, shared = min(ours["bart"], ours["bart, OpenMP"]), ours["bart on each core"] / thread_count()
    theirs, rows = {"slice": alone, "stack": min(alone, shared) * setup.stack}, []
    for key, name, count in (("slice", "one slice", 1), ("stack", f"a slice of {setup.stack}", setup.stack)):
        ratio = theirs[key] / ours[key]
        times = f"{1e3 * ours[key] / count:.1f} ms against {1e3 * theirs[key] / count:.0f} ms, {ratio:.1f}×"
        rows.append([f"{name}, warm, against `bart pics`", times, "25×", _yes(ratio >= 25)])
    return rows


def volume_row(setup: Setup, folder: Path) -> list[str]:
    kspace, image, trace = folder / "volume.npy", folder / "volume.nii.gz", folder / "trace.csv"
    apart(workloads.write_volume, setup, kspace)
    command = [sys.executable, "-c", "from loa_tf.cli import main; main()", "reconstruct", str(kspace)]
    command += ["--model", setup.model, "-o", str(image), "--trace", str(trace)]
    seconds, memory = timed(lambda: run_command(command))
    steps = Counter(row["branch"] for row in csv.DictReader(trace.read_text().splitlines()))
    guarded = steps["safeguard"] / (steps["safeguard"] + steps["learned"])
    name = f"`loa-tf reconstruct`, {'×'.join(map(str, setup.volume))} to `.nii.gz`"
    return [
        name,
        f"{seconds:.1f} s, {memory / GB:.2f} GB, safeguard {guarded:.0%}",
        "15 s, 1.5 GB",
        _yes(seconds < 15 and memory < 1.5 * GB),
    ]


def scaling_rows(ours: dict[str, float]) -> list[list[str]]:
    rows = []
    for name, key in (("slices", "ten stacks"), ("pixels", "ten times the pixels")):
        ratio = ours[key] / ours["stack"]
        rows.append([f"ten times the {name}", f"{ratio:.1f}× the time", "11×", _yes(ratio <= 11)])
    growth, data = ours["memory growth"], ours["data growth"]
    target = f"their k-space and images, {data / 1e6:.1f} MB"
    return [
        *rows,
        ["memory for ten times the slices", f"{growth / 1e6:.1f} MB more", target, _yes(growth <= data)],
    ]


def differences(forms: dict[str, Form]) -> dict[str, float]:
    """For each work, the largest relative difference of a path's result from the textbook form's."""
    textbook, *ours = (form.results for form in forms.values())
    norm = np.linalg.norm
    return {w: float(np.max([norm(r[w] - textbook[w]) for r in ours]) / norm(textbook[w])) for w in AGREEMENT}


def report(setup: Setup, peak: float | None) -> bool:
    """Measure and print everything. Returns whether the forms gave the same results."""
    _progress("reconstruction")
    with tempfile.TemporaryDirectory() as folder:
        ours = apart(workloads.reconstruction, setup, Path(folder))
        rows = [*bart_rows(setup, ours), volume_row(setup, Path(folder)), *scaling_rows(ours)]
    _progress("the three forms of the network")
    forms, seconds = time_forms(setup)

    apart_by = differences(forms)
    kernel, roof = ours["kernel flops"] / 1e9, peak or ours["matrix flops"] / 1e9
    paragraphs = [
        f"{processor()}, {thread_count()} cores, the `{BUILDS[0]}` build, "
        f"TensorFlow {version('tensorflow')}. Model `{Path(setup.model).name}`, "
        f"{forms['fused'].phases} phases, `{workloads.MASK}`, on "
        f"{'real slices' if setup.scan else 'phantoms'} of {setup.shape[0]}×{setup.shape[1]} in batches of "
        f"{setup.batch}. The safeguard took {ours['safeguard rate']:.1%} of the steps.",
        _markdown(network_table(forms, seconds)),
        "The results of both paths differ from the textbook form's by at most "
        + ", ".join(f"{difference:.0e} ({work})" for work, difference in apart_by.items())
        + ".",
        _markdown([["work", "fused path", "target", "met"], *rows]),
        f"The kernel computes ∇R at {kernel:.0f} GFLOPS: {kernel / roof:.0%} of the {roof:.0f} GFLOPS "
        + (
            "stated as the peak of these cores."
            if peak
            else "of a large float32 matrix product on these cores."
        ),
    ]
    click.echo("\n\n".join(paragraphs))
    return all(apart_by[work] <= limit for work, limit in AGREEMENT.items())


def _markdown(rows: list[list[str]]) -> str:
    return tabulate(rows, "firstrow", "github", disable_numparse=True)


def _progress(what: str) -> None:
    click.echo(f"Timing {what}", err=True)


def _yes(met: bool) -> str:
    return "yes" if met else "no"


@click.command(help=__doc__)
@click.option(
    "--model", default="t1", show_default=True, help="A trained model; random ones need the safeguard."
)
@click.option(
    "--scan", type=click.Path(exists=True, path_type=Path), help="A volume to use for the phantoms."
)
@click.option("--peak", type=click.FloatRange(0, min_open=True), help="The cores' float32 GFLOPS, if known.")
@click.option(
    "--toy", is_flag=True, help="Tiny images: a check of the benchmark, whose figures mean nothing."
)
def main(model: str, scan: Path | None, peak: float | None, toy: bool) -> None:
    setup = Setup(model, scan, (32, 36), 2, 2, (3, 40, 40), rounds=1) if toy else Setup(model, scan)
    try:
        agreed = report(setup, peak)
    except InputError as error:
        raise click.UsageError(str(error)) from error
    if not agreed:
        raise click.ClickException("the forms gave different results, so their times cannot be compared")


if __name__ == "__main__":
    main()
