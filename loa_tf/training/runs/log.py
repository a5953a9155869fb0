"""`log.csv`, with a row for each round, and the plot of it."""

import csv
import time
from pathlib import Path

import numpy as np

from loa_tf._support.files import atomic_path
from loa_tf._support.runtime import keras
from loa_tf.reporting.tables import csv_text, write_csv
from loa_tf.training.plan import Plan
from loa_tf.training.runs.callbacks import WEIGHT
from loa_tf.training.runs.folder import RunFolder

COLUMNS = (
    "round",
    "phases",
    "seconds",
    "loss",
    "error",
    "safeguard_rate",
    "validation_psnr",
    "learning_rate",
)
BILEVEL_COLUMNS = ("penalty", "penalty_share", "train_gradient", "gradients", "delta", "lambda")
REDRAW_SECONDS = 600
MOST_LABELS = 8


class Log(keras.callbacks.Callback):
    """Appends each round, after cutting the log back to the `rounds` that the run goes on from."""

    def __init__(self, folder: RunFolder, plan: Plan, rounds: int) -> None:
        super().__init__()
        self.folder, self.plan, self.drawn = folder, plan, time.monotonic()
        earlier = [row for row in _rows(folder.log) if row["round"] <= rounds]
        # A log that an older version began keeps the columns that it has.
        bilevel = [name for name in BILEVEL_COLUMNS if not earlier or name in _header(folder.log)]
        self.columns = [*COLUMNS, *(bilevel if plan.config.method == "meta" else ())]
        self.columns += [WEIGHT + task.name for task in plan.tasks]
        rows = ([row.get(name) for name in self.columns] for row in earlier)
        write_csv(folder.log, [self.columns, *map(_cells, rows)], overwrite=True)

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        with self.folder.log.open("a", encoding="utf-8", newline="") as file:
            file.write(csv_text([_cells([logs.get(name) for name in self.columns])]))
        if time.monotonic() - self.drawn > REDRAW_SECONDS:
            draw_curves(self.folder, self.plan)
            self.drawn = time.monotonic()


def draw_curves(folder: RunFolder, plan: Plan) -> None:
    """Plot the log against the round, with a line where each stair ends."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    rows = _rows(folder.log)

    def curve(name: str) -> np.ndarray:
        return np.reshape([(row["round"], row[name]) for row in rows if name in row], (-1, 2)).T

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    error, score, weights, rate = figure.subplots(2, 2, sharex=True).flat
    error.semilogy(*curve("error"), linewidth=0.8)
    if (penalty := curve("penalty"))[1].any():
        beside = error.twinx()
        beside.semilogy(*penalty[:, penalty[1] > 0], "C1", linewidth=0.5, alpha=0.6)
        beside.set_ylabel("penalty", color="C1")
    score.plot(*curve("validation_psnr"), "o-")
    score.margins(y=0.1)
    for task in plan.tasks:
        weights.plot(*curve(WEIGHT + task.name), label=task.name.replace("$", r"\$"))
    if min((row[name] for row in rows for name in row if name.startswith(WEIGHT)), default=1) < 0.05:
        weights.set_yscale("log")
    if len(plan.tasks) <= MOST_LABELS:
        weights.legend(handles=weights.lines, fontsize="small")
    rate.plot(*curve("safeguard_rate"), linewidth=0.8)
    rate.set_ylim(-0.02, 1.02)
    titles = (
        "Error of a slice, ½‖x − x̂‖²",
        "Validation PSNR (dB)",
        "Task weights, sigmoid(ω)",
        "Share of steps from the safeguard",
    )
    for axes, title in zip((error, score, weights, rate), titles, strict=True):
        axes.set_title(title, fontsize="medium")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        for end in curve("validation_psnr")[0]:
            axes.axvline(end, color="0.88", linewidth=0.8, zorder=0)
    for row in rows:
        if "validation_psnr" in row and plan.adds_phases:
            point = (row["round"], row["validation_psnr"])
            score.annotate(
                f"{row['phases']:g}", point, (-10, 3), textcoords="offset points", fontsize="small"
            )
    stairs = " (grey lines end the stairs, and the numbers are their phases)"
    figure.supxlabel("round" + stairs * plan.adds_phases, fontsize="medium")
    with atomic_path(folder.curves, overwrite=True) as scratch:
        figure.savefig(scratch, dpi=110)


def _cells(numbers: list[float | None]) -> list[str]:
    return ["" if number is None else f"{number:.9g}" for number in numbers]


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline().strip().split(",")


def _rows(path: Path) -> list[dict[str, float]]:
    """The log's whole rows, without their empty cells. A row that a fault cut short is left out."""
    text = path.read_text(encoding="utf-8-sig", errors="replace") if path.exists() else ""
    rows = []
    for row in csv.DictReader(text.split("\n")[:-1]):
        try:
            numbers = {name: float(cell) for name, cell in row.items() if cell != ""}
        except (TypeError, ValueError):
            continue
        if "round" in numbers:
            rows.append(numbers)
    return rows
