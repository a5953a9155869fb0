"""The speed of the paper's network and of the kernels. Run it on an idle machine.

    python -m benchmarks.speed [--scan VOLUME.nii.gz] [PART]...

\b
slice      one more slice, warm, against `bart pics` with total variation
gradients  the forward pass, the loss gradient and the penalty step, against `textbook.py`
kernels    each fused kernel on one core, as a share of that core's peak

The contenders take turns, so that their ratios hold on a machine whose speed drifts.
"""

import os
import shutil
import tempfile
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import thread_time
from unittest.mock import patch

import click
import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from benchmarks import workloads
from benchmarks.measure import in_turns, new_process, processor, timed
from benchmarks.workloads import Form, Setup
from loa_tf._support.errors import InputError
from loa_tf._support.memory import tune_allocator
from loa_tf._support.threads import thread_count
from loa_tf.priors.fused import sweep

PARTS = ("slice", "gradients", "kernels")
AGREEMENT = {"forward pass": 1e-3, "loss gradient": 5e-2, "penalty step": 5e-2}  # after all phases in float32
MATRIX = 768  # the side of the product that stands for the peak
Table = list[list[str]]


def against_bart(setup: Setup) -> Table:
    """BART gets the faster of one thread, OpenMP and, for the stack, one process a core."""
    if not shutil.which("bart"):
        raise click.UsageError("the part `slice` needs BART on the PATH")
    with tempfile.TemporaryDirectory() as folder:
        works = workloads.warm_slices(setup, Path(folder))
        for work in works.values():
            work()
        seconds = in_turns(works, setup.rounds)
    alone = min(seconds["bart"], seconds["bart, OpenMP"])
    shared = min(alone, seconds["bart on each core"] / thread_count())
    return [
        ["work, warm", "`bart pics`", "ours"],
        ["one slice", *_against(alone, seconds["slice"])],
        [f"a slice of {setup.stack}", *_against(shared, seconds["stack"] / setup.stack)],
    ]


def against_textbook(setup: Setup, names: tuple[str, ...]) -> Table:
    """Each form runs in a process of its own. The first is the textbook's."""

    def repeat(process: Executor, work: str) -> None:
        process.submit(workloads.repeat, work).result()

    with ExitStack() as stack:
        processes = {name: stack.enter_context(new_process()) for name in names}
        tracing = [process.submit(workloads.prepare, setup, name) for name, process in processes.items()]
        forms = [future.result() for future in tracing]
        works = {(work, name): partial(repeat, processes[name], work) for work in AGREEMENT for name in names}
        seconds = in_turns(works, setup.rounds)
    rows = [[f"a slice, {forms[0].phases} phases", *names, "difference"]]
    for work in AGREEMENT:
        times = (seconds[work, name] / setup.batch for name in names)
        rows.append([work, *_against(*times), f"{_difference(forms, work):.0e}"])
    return [*rows, ["peak memory of a penalty step", *(f"{form.memory / 1e9:.2f} GB" for form in forms), ""]]


def against_peak(setup: Setup, peak: float | None) -> Table:
    """The least CPU time of many calls. A float32 matrix product stands for a `peak` not stated."""
    matrix, kernels = np.ones((MATRIX, MATRIX), np.float32), workloads.kernels(setup)
    rows = []
    with threadpool_limits(1), patch.dict(os.environ, LOA_TF_THREADS="1"):
        peak = peak or 2e-9 * MATRIX**3 / min(
            timed(lambda: matrix @ matrix, thread_time)[0] for _ in range(30)
        )
        for name, (work, operations) in kernels.items():
            for build in sweep.BUILDS:
                with patch.object(sweep, "BUILDS", (build,)):
                    seconds = min(timed(work, thread_time)[0] for _ in range(50))
                rate = 1e-9 * operations / seconds
                rows.append([name, build, f"{1e3 * seconds:.2f} ms", f"{rate:.0f}", f"{rate / peak:.0%}"])
    return [["kernel", "build", "R and ∇R", "GFLOPS", f"of one core's {peak:.0f}"], *rows]


def _against(theirs: float, *ours: float) -> list[str]:
    return [f"{1e3 * theirs:.0f} ms", *(f"{1e3 * s:.1f} ms, {theirs / s:.1f}×" for s in ours)]


def _difference(forms: list[Form], work: str) -> float:
    """The largest of the other forms' results from the first's, relative to it."""
    first, *others = (form.results[work] for form in forms)
    difference = float(np.max([np.linalg.norm(other - first) for other in others]) / np.linalg.norm(first))
    if not difference <= AGREEMENT[work]:
        raise click.ClickException(f"the forms differ by {difference:.0e} in the {work}")
    return difference


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--model", default="t1", show_default=True, help="A trained model of the paper's kind.")
@click.option("--scan", type=click.Path(exists=True, path_type=Path), help="A volume, in place of phantoms.")
@click.option("--keras", is_flag=True, help="Also time the gradients under the Keras backend.")
@click.option("--peak", type=click.FloatRange(0, min_open=True), help="One core's float32 GFLOPS, if known.")
@click.option("--rounds", default=3, show_default=True, type=click.IntRange(1))
@click.option("--toy", is_flag=True, help="Tiny images, to check the benchmark. The figures mean nothing.")
def main(
    parts: tuple[str, ...],
    model: str,
    scan: Path | None,
    keras: bool,
    peak: float | None,
    rounds: int,
    toy: bool,
) -> None:
    tune_allocator()  # as the commands do
    setup = Setup(model, scan, (32, 36), 2, 2, 1) if toy else Setup(model, scan, rounds=rounds)
    tables = {
        "slice": partial(against_bart, setup),
        "gradients": partial(against_textbook, setup, ("textbook", *["keras"] * keras, "fused")),
        "kernels": partial(against_peak, setup, peak),
    }
    click.echo(
        f"{processor()}, {thread_count()} cores. Model `{Path(model).name}`, `{workloads.MASK}`, "
        f"{'real slices' if scan else 'phantoms'} of {setup.shape[0]}×{setup.shape[1]}."
    )
    try:
        for part in parts or PARTS:
            click.echo("\n" + tabulate(tables[part](), "firstrow", "github", disable_numparse=True))
    except InputError as error:
        raise click.UsageError(str(error)) from error


if __name__ == "__main__":
    main()
