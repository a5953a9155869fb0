"""Plots of numbers. They hold no scan, so they can be published wherever the numbers can."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from loa_tf._support.files import atomic_path
from loa_tf.settings.profiles import profile
from reproduce import experiments as ex
from reproduce.experiments import Row, Table
from reproduce.experiments.variants import budget
from reproduce.judging import paper, rule
from reproduce.judging.results import Results
from reproduce.judging.sheets import Sheet
from reproduce.output.folder import PICTURE_SUFFIXES, PLOTS

COLOURS = {
    ex.META: "#0072b2",
    ex.CONVENTIONAL: "#d55e00",
    ex.TOTAL_VARIATION: "#009e73",
    ex.ZERO_FILLING: "0.5",
}
STYLES = ("o-", "s--")  # of a folder's own training, and of the one as printed beside it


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
        save(_psnr(results), folder / "psnr", "Image quality, as the mean over the seeds", results)
        save(_weights(results), folder / "weights", "Task weights, with a line for each seed", results)
    results = results.own
    if results.has(ex.BY_LENGTH[1].rows()):
        title = "Table 1 against the length of training, with a dot for each seed"
        save(_length(results), folder / "length", title, results)
    if results.traces:
        title = "The T1 meta-learned model, run past its trained phases (shaded); one line a slice"
        save(_convergence(results), folder / "convergence", title, results)
    if results.limits:
        title = "The T1 meta-learned model in double precision, until it stops"
        save(_limit(results), folder / "limit", title, results)


def write_claims(results: Results, verdicts: Sheet) -> None:
    """Each claim about image quality: its printed effect beside ours, with our intervals."""
    lines = [line for line in verdicts.lines if line["unit"] == "dB" and line["effect"] is not None]
    if not lines:
        return
    effect, low, high, lowest, highest, printed = (
        np.array([line[name] for line in lines], float)
        for name in ("effect", "low", "high", "lowest", "highest", "paper")
    )
    figure = Figure((10, 1.8 + 0.6 * len(lines)), layout="constrained")
    axes, y, colour = figure.subplots(), np.arange(len(lines)), COLOURS[ex.META]
    axes.axvspan(-rule.NEGLIGIBLE, rule.NEGLIGIBLE, color="0.92", label=f"equal: ±{rule.NEGLIGIBLE} dB")
    axes.axvline(0, color="0.5", lw=0.8)
    axes.hlines(y, lowest, highest, colour, lw=1.5, label="ours, 95% over seeds and patients")
    axes.hlines(y, low, high, colour, lw=7, alpha=0.4, label="over patients alone")
    axes.plot(effect, y, "o", c=colour, ms=4)
    axes.plot(printed, y, "D", c=COLOURS[ex.CONVENTIONAL], label="the paper's")
    axes.set_yticks(
        y, [textwrap.fill("{claim}. {statement} ({training})".format_map(line), 32) for line in lines]
    )
    axes.set(xlabel="effect in dB of PSNR; above zero favours the claim", ylim=(len(lines) - 0.5, -0.5))
    notes = [f"{line['direction']}\n{textwrap.fill(line['detail'].partition('; ')[2], 30)}" for line in lines]
    axes.secondary_yaxis("right").set_ticks(y, notes, fontsize=9)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    save(figure, results.folder / PLOTS / "claims", "The paper's claims about image quality", results)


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
            rows, is_trained = table.rows(method), method not in ex.BASELINES
            for each, style in zip(results.trainings[::-1], STYLES[: 1 + is_trained], strict=False):
                if each.has(rows):
                    label = f"{method}, {each.title}" if is_trained else method
                    axes.plot(ratios, list(map(each.mean_psnr, rows)), style, c=colour, ms=3, label=label)
            if is_trained and not results.manifest["demo"]:
                printed = [paper.printed()[row]["psnr"] for row in rows]
                axes.plot(ratios, printed, ":", c=colour, label=f"{method}, the paper's")
    return figure


def _weights(results: Results) -> Figure:
    figure, colour = Figure(layout="constrained"), COLOURS[ex.META]
    for axes, table, ratios in _panels(figure, results, "sigmoid(ω)"):
        rows = table.rows(ex.META)
        for each, style in zip(results.trainings[::-1], STYLES, strict=False):
            for n in each.repeats(rows):
                weights = [each.rows[row].weight for row in table.rows(ex.META, repeat=n)]
                axes.plot(
                    ratios, np.array(weights), style, c=colour, lw=0.8, ms=3, label=None if n else each.title
                )
        printed = [paper.printed()[row]["task_weight"] for row in rows]
        axes.plot(ratios, printed, ":", c=colour, label="the paper's")
        axes.set_ylim(-0.03, 1)
    return figure


def _length(results: Results) -> Figure:
    figure = Figure((10, 4.6), layout="constrained")
    scores, safeguard = panels = figure.subplots(1, 2, sharex=True)
    sides = zip(*((contest.method, contest.rival) for contest in ex.BY_LENGTH), strict=True)
    for method, lengths in zip((ex.META, ex.CONVENTIONAL), sides, strict=True):
        colour, curve = COLOURS[method], []
        for rows in map(ex.TABLE1.rows, lengths):
            if seeds := [_at_length(results, rows, repeat) for repeat in results.repeats(rows)]:
                curve.append(np.mean(seeds, 0))
                for column, axes in enumerate(panels, 1):
                    axes.plot(*np.array(seeds)[:, [0, column]].T, "o", c=colour, ms=3)
        for column, axes in enumerate(panels, 1):
            axes.plot(*np.array(curve)[:, [0, column]].T, c=colour, label=method)
        whole = budget(profile("printed", method, cut=1))
        printed = np.mean([paper.printed()[row]["psnr"] for row in ex.TABLE1.rows(method)])
        if not results.manifest["demo"]:
            scores.plot(whole, printed, "D", c=colour, label="the paper's, at its full length")
    if results.has(floor := ex.TABLE1.rows(ex.ZERO_FILLING)):
        scores.axhline(np.mean(list(map(results.psnr, floor))), c="0.5", ls=":", label=ex.ZERO_FILLING)
    for axes, label in zip(panels, ("test PSNR (dB)", "the safeguard's share of the steps"), strict=True):
        axes.set(xscale="log", xlabel="slice gradients of one model", ylabel=label)
        axes.grid(alpha=0.3)
    safeguard.set_ylim(-0.03, 1.03)
    safeguard.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*scores.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _at_length(results: Results, rows: list[Row], repeat: int) -> np.ndarray:
    """One seed's slice gradients, PSNR and share of the safeguard, each as a mean over the rows."""
    found, models = [results.rows[row._replace(repeat=repeat)] for row in rows], results.manifest["models"]
    values = [(models[r.model]["slice_gradients"], r.scores.psnr.mean(), r.safeguard_rate) for r in found]
    return np.array(values, float).mean(0)


def _convergence(results: Results) -> Figure:
    figure = Figure((12, 4.4), layout="constrained")
    energy, gradient, shares = panels = figure.subplots(1, 3, sharex=True)
    longest = max(traces.branch.shape[1] for traces in results.traces.values())
    counts = np.zeros((3, longest))
    for index, (row, traces) in enumerate(results.traces.items()):
        stalled, ended = traces.branch == "stalled", traces.branch == "stopped"
        for axes, values in ((energy, traces.energy), (gradient, traces.gradient_norm)):
            curves = axes.semilogy(np.where(ended, np.nan, values).T, c=f"C{index}", lw=0.7)
            axes.plot(np.nonzero(stalled)[1], values[stalled], "ks", ms=2.5)
        curves[0].set_label(f"{row.family} {row.percent}%")
        branch = np.pad(traces.branch, ((0, 0), (0, longest - traces.branch.shape[1])), "edge")
        kinds = (["learned"], ["safeguard"], ["stalled", "stopped"])
        counts += [np.isin(branch, kind).sum(axis=0) for kind in kinds]
    names, colours = ("learned step", "safeguard", "stalled or stopped"), ("#56b4e9", "#e69f00", "0.35")
    share = counts[:, 1:] / counts[:, 1:].sum(axis=0)
    shares.stackplot(np.arange(1, longest), share, labels=names, colors=colours, step="mid")
    labels = (r"energy $\varphi_\varepsilon$", r"$\|\nabla\varphi_\varepsilon\|$", "share of the slices")
    for axes, label in zip(panels, labels, strict=True):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.axvspan(0, traces.trained_phases, color="0.92", zorder=0)
        axes.set(xlabel="phase", ylabel=label)
        axes.margins(x=0)
        axes.xaxis.set_major_formatter("{x:.0f}")
    gradient.plot([], [], "ks", ms=2.5, label="a stall")
    shares.set_ylim(0, 1)
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=8, frameon=False)
    return figure


def _limit(results: Results) -> Figure:
    figure = Figure((12, 4), layout="constrained")
    bound, gradient, epsilon = panels = figure.subplots(1, 3, sharex=True)
    for row, traces in results.limits.items():
        (values,) = traces.bound(ex.LIMIT_SIDE**2)
        bound.plot(values / values[0], label=f"{row.family} {row.percent}%")
        gradient.semilogy(traces.gradient_norm[0], lw=0.7)
        epsilon.plot(traces.epsilon[0])
    network = results.manifest["settings"]["meta"]["network"]
    epsilon.axhline(network["epsilon_tol"] / network["sigma"], c="0.3", ls=":", label="the stopping rule")
    labels = (
        r"$\varphi_\varepsilon + m\varepsilon$, as a share of its start",
        r"$\|\nabla\varphi_\varepsilon\|$",
        r"smoothing $\varepsilon$",
    )
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel="phase", ylabel=label)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
