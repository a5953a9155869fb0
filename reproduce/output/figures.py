"""The paper's five figures. They show a test patient's scan, so they have a folder of their own."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from loa_tf.reporting.metrics import psnr
from reproduce import experiments as ex
from reproduce.experiments import Row, Table
from reproduce.judging.results import Results
from reproduce.output.folder import FIGURES
from reproduce.output.plots import save
from reproduce.output.tumour import zoom_box
from reproduce.running.jobs.scoring import Score, typical_slice

PANEL_INCHES = 1.6


def write_figure(table: Table, jobs: dict[Row, Score], results: Results, prefix: str) -> Path:
    """One training's typical slice, a column for each mask. Total variation stands in for a missing rival."""
    rival = ex.CONVENTIONAL if table.rows(ex.CONVENTIONAL)[0] in jobs else ex.TOTAL_VARIATION
    methods, data = (ex.META, rival, ex.ZERO_FILLING), jobs[table.rows(ex.META)[0]].data
    pictures = {row: jobs[row].picture() for row in table.rows(*methods)}
    truth = pictures[table.rows(ex.META)[0]]["truth"]
    errors = {row: np.abs(pictures[row]["image"] - truth) for row in table.rows(ex.META, rival)}
    box, guide = zoom_box(data, typical_slice(data.load().test))
    ceiling = np.quantile(list(errors.values()), 0.999)
    labels = [f"{method}{view}" for view in ("", ", zoom", ", error") for method in (ex.META, rival)]
    labels += ["mask", ex.ZERO_FILLING]

    columns, aspect = len(table.masks) + 1, np.clip(truth.shape[1] / truth.shape[0], 0.5, 2)
    size = (PANEL_INCHES * columns + 0.3, PANEL_INCHES * aspect * len(labels) + 0.9)
    figure = Figure(size, layout="constrained")
    grid = figure.subplots(len(labels), columns, subplot_kw={"xticks": [], "yticks": []})
    for column, mask in zip(grid.T, table.masks, strict=False):
        meta, other, zero_filled = (Row(table.contrast, mask, method) for method in methods)
        for offset, row in enumerate((meta, other)):
            _show_result(column[offset], pictures[row]["image"], truth)
            _show(column[2 + offset], pictures[row]["image"][box])
            error_map = _show(column[4 + offset], errors[row], ceiling, "magma")
        _show(column[6], pictures[meta]["mask"])
        _show_result(column[7], pictures[zero_filled]["image"], truth)
        column[0].set_title(f"{meta.family} {meta.percent}%", fontsize=10)
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)

    last = grid[:, -1]
    last[0].set_title("ground truth", fontsize=10)
    _show(last[0], truth)
    _show(last[2], truth[box])
    for axes in (*grid[:2, :-1].flat, last[0]):
        x, y = box
        axes.add_patch(Rectangle((x.start - 0.5, y.start - 0.5), *truth[box].shape, ec="red", fill=False))
    for axes in last[[1, 3, 4, 5, 6, 7]]:
        axes.set_axis_off()
    bar = last[4].inset_axes((0.05, 0, 0.1, 1))
    figure.colorbar(error_map, cax=bar, label="error / peak", extend="max")

    stem = results.folder / FIGURES / (prefix + table.figure)
    rule = f"The test slice with the median zero-filled PSNR under {ex.YARDSTICK}. The box is on {guide}."
    save(figure, stem, f"Figure {table.number}: {table.title}\n{rule}", results)
    return stem.with_suffix(".png")


def _show(axes: Axes, image: np.ndarray, ceiling: float = 1.0, colours: str = "gray") -> AxesImage:
    """Show a slice with the nose up."""
    return axes.imshow(image.T, colours, vmin=0, vmax=ceiling, interpolation="none")


def _show_result(axes: Axes, image: np.ndarray, truth: np.ndarray) -> None:
    _show(axes, image)
    axes.text(0.02, 0.02, f"{psnr(image, truth)[0]:.1f} dB", c="yellow", size=8, transform=axes.transAxes)
