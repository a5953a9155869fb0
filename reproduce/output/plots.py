"""Plots of numbers. They hold no scan, so they can be published wherever the numbers can."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from loa_tf._support.files import atomic_path
from reproduce import experiments as ex
from reproduce.experiments import Table
from reproduce.judging import paper
from reproduce.judging.results import Results
from reproduce.output.folder import PICTURE_SUFFIXES, PLOTS

COLOURS = {
    ex.META: "#0072b2",
    ex.CONVENTIONAL: "#d55e00",
    ex.TOTAL_VARIATION: "#009e73",
    ex.ZERO_FILLING: "0.5",
}


def save(figure: Figure, stem: Path, title: str, results: Results) -> None:
    """Write a figure as PNG and PDF, under its title and where its data come from."""
    figure.suptitle(f"{title}\n{results.provenance}", fontsize=10, wrap=True)
    for suffix in PICTURE_SUFFIXES:
        with atomic_path(stem.with_suffix(suffix), overwrite=True) as scratch:
            figure.savefig(scratch, dpi=130, metadata={"CreationDate": None} if suffix == ".pdf" else None)
        figure.set_layout_engine("none")  # the first layout serves both


def write_plots(results: Results) -> None:
    """Draw every plot that these results fill."""
    folder = results.folder / PLOTS
    if results.tables():
        save(_psnr(results), folder / "psnr", "Image quality", results)
        save(_weights(results), folder / "weights", "Task weights", results)
    if results.traces:
        title = "The T1 meta-learned model, run past its trained phases (shaded); one line a slice"
        save(_convergence(results), folder / "convergence", title, results)


def _panels(figure: Figure, results: Results, label: str) -> Iterator[tuple[Axes, Table, list[int]]]:
    """Yield a panel for each table, with its ratios; then add the legend."""
    tables = results.tables()
    figure.set_size_inches(max(7, 2.5 * len(tables)), 4.2)
    panels = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
    for axes, table in zip(panels, tables, strict=True):
        ratios = [row.percent for row in table.rows(ex.META)]
        axes.set_title(f"Table {table.number}: {table.contrast.upper()}", fontsize=10)
        axes.set(xlabel=f"{table.rows()[0].family} sampling (%)", xticks=ratios)
        axes.grid(alpha=0.3)
        yield axes, table, ratios
    panels[0].set_ylabel(label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def _psnr(results: Results) -> Figure:
    figure = Figure(layout="constrained")
    for axes, table, ratios in _panels(figure, results, "PSNR (dB)"):
        for method, colour in COLOURS.items():
            rows = table.rows(method)
            if results.has(rows):
                axes.plot(ratios, [results.psnr(row) for row in rows], "o-", c=colour, ms=3, label=method)
            if rows[0] in paper.printed():
                printed = [paper.printed()[row]["psnr"] for row in rows]
                axes.plot(ratios, printed, ":", c=colour, label=f"{method}, as printed")
    return figure


def _weights(results: Results) -> Figure:
    figure, colour = Figure(layout="constrained"), COLOURS[ex.META]
    for axes, table, ratios in _panels(figure, results, "sigmoid(ω)"):
        rows = table.rows(ex.META)
        axes.plot(ratios, np.array([results.rows[row].weight for row in rows]), "o-", c=colour, label="ours")
        axes.plot(
            ratios, [paper.printed()[row]["task_weight"] for row in rows], ":", c=colour, label="as printed"
        )
        axes.set_ylim(0, 1)
    return figure


def _convergence(results: Results) -> Figure:
    figure = Figure((12, 4.2), layout="constrained")
    energy, gradient, safeguard = panels = figure.subplots(1, 3, sharex=True)
    for index, (row, traces) in enumerate(results.traces.items()):
        colour = f"C{index}"
        energy.semilogy(traces.energy.T, c=colour, lw=0.7)
        gradient.semilogy(traces.gradient_norm.T, c=colour, lw=0.7)
        steps = np.arange(1, traces.branch.shape[1])
        acted = np.mean(traces.branch[:, 1:] == "safeguard", axis=0).cumsum() / steps
        safeguard.plot(steps, acted, c=colour, label=f"{row.family} {row.percent}%")
    labels = (r"energy $\varphi_\varepsilon$", r"$\|\nabla\varphi_\varepsilon\|$", "safeguard steps so far")
    for axes, label in zip(panels, labels, strict=True):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.axvspan(0, traces.trained_phases, color="0.92", zorder=0)
        axes.set(xlabel="phase", ylabel=label)
        axes.margins(x=0)
        axes.xaxis.set_major_formatter("{x:.0f}")
    safeguard.set_ylim(-0.02, 1.02)
    safeguard.yaxis.set_major_formatter(PercentFormatter(1))
    safeguard.legend(frameon=False)
    return figure
