"""A study's figures, two columns of a journal wide. They name no scan, as a name may tell the patient."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from PIL import Image

from loa_tf._support.files import atomic_path
from loa_tf.reporting.metrics import TITLES
from loa_tf.reporting.study.cases import Case, Showcase, as_bytes, coloured
from loa_tf.reporting.study.results import GRAPPA, Setting, Study, Summary
from loa_tf.reporting.study.sheet import BAR, GAP, LINE, Sheet

WIDTH, DPI = 7.0, 300  # in inches
MOST_PANELS = 6
TALLEST = 2.0  # a panel's height
COLOURS = ("#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's
LEAD_COLOUR, GRAPPA_COLOUR, PLAIN_COLOUR = "#d55e00", "#0072b2", "#777777"
MARKERS = "os^Dv<>P"
STYLE = {
    "font.size": 8,
    "text.parse_math": False,
    "path.effects": [Normal()],  # text as outlines: journals refuse Type 3 fonts, and Type 42 is slow
    "pdf.compression": 1,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
}


@contextmanager
def styled() -> Iterator[None]:
    """Around drawing and saving. A user's own Matplotlib settings do not reach the figures."""
    usual = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(usual | STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, stem: Path) -> None:
    """As PDF and as PNG. Most of the time goes into compressing pixels, so threads can share several."""
    with atomic_path(f"{stem}.pdf", overwrite=True) as scratch:
        figure.savefig(scratch)
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    with atomic_path(f"{stem}.png", overwrite=True) as scratch:
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.save(scratch, dpi=(DPI, DPI), compress_level=1)


def method_colours(study: Study, lead: str) -> dict[str, str]:
    others, own = cycle(COLOURS), {"zero-filled": PLAIN_COLOUR, GRAPPA: GRAPPA_COLOUR, lead: LEAD_COLOUR}
    return {method: own.get(method) or next(others) for method in study.methods}


def draw_scores(study: Study, lead: str) -> Figure:
    """PSNR and SSIM against acceleration, with a panel for each kind of mask.

    A file gets a panel of its own if there is room, and else the files share one.
    """
    curves = {mask: Setting.of(mask).curve for mask in study.masks}
    if len({curve or mask for mask, curve in curves.items()}) <= MOST_PANELS:
        curves = {mask: curve or mask for mask, curve in curves.items()}
    panels: dict[str, list[Summary]] = defaultdict(list)
    for summary in sorted(study.summaries, key=lambda each: each.acceleration):
        panels[curves[summary.mask]].append(summary)
    is_row, top = len(panels) == 1, 0.35 + 0.18 * -(-len(study.methods) // 4)
    height = (2.9 if is_row else 4.6) + top
    figure = Figure((WIDTH, height))
    layout = {"left": 0.085, "right": 0.985, "bottom": 0.6 / height, "top": 1 - top / height, "hspace": 0.12}
    if is_row:
        grid = figure.subplots(1, 2, squeeze=False, gridspec_kw=layout | {"wspace": 0.24}).T
    else:
        grid = figure.subplots(
            2, len(panels), sharex="col", sharey="row", gridspec_kw=layout | {"wspace": 0.1}
        )

    colours, means = method_colours(study, lead), {}
    for row, name in zip(grid, ("psnr", "ssim"), strict=True):
        row[0].set_ylabel(TITLES[name])
        for axes, (curve, summaries) in zip(row, panels.items(), strict=True):
            for method, marker in zip(study.methods, cycle(MARKERS), strict=False):
                own = [each for each in summaries if each.method == method]
                style = {"color": colours[method], "linestyle": "-" if curve else "none"}
                means[method] = _draw_method(axes, own, name, marker, style)
            _mark_speeds(axes, summaries, is_row or name == "ssim")
            axes.locator_params("y", nbins=6, steps=[1, 2, 5, 10])
            if is_row or name == "psnr":
                axes.set_title(_end(curve or "mask files", 78 // max(2, len(panels))))
    figure.legend([*means.values()], [*means], loc="upper center", ncols=4, frameon=False)
    return figure


def _draw_method(axes: Axes, summaries: list[Summary], score: str, marker: str, style: dict) -> Line2D:
    """A faint line for each scan, and a bold one for their mean, which is returned."""
    speeds = [each.acceleration for each in summaries]
    by_scan = [each.by_scan if score == "psnr" else each.ssim_by_scan for each in summaries]
    scans = dict.fromkeys(scan for scores in by_scan for scan in scores)
    if len(scans) > 1:
        lines = [[scores.get(scan, np.nan) for scan in scans] for scores in by_scan]
        axes.plot(speeds, lines, marker=".", markersize=2, linewidth=0.5, alpha=len(scans) ** -0.4, **style)
    means = [getattr(each, score).mean for each in summaries]
    return axes.plot(speeds, means, marker=marker, markersize=4, linewidth=1.6, zorder=3, **style)[0]


def _mark_speeds(axes: Axes, summaries: list[Summary], is_labelled: bool) -> None:
    """A scanner's settings each get a tick, with R below the true acceleration."""
    factors = {each.acceleration: Setting.of(each.mask).r for each in summaries}
    axes.margins(x=0.12)
    if all(factors.values()):
        axes.set_xticks([*factors], [f"{speed:.1f}\nR={r}" for speed, r in factors.items()])
    else:
        axes.locator_params("x", nbins=4, steps=[1, 2, 5, 10])
    axes.set_xlabel("true acceleration" * is_labelled)


def draw_case(case: Case, top: float) -> Figure:
    """The reference and each image, with a zoom and the error. The mask is below the reference."""
    columns = [None, *case.images]
    width = min((WIDTH - BAR) / len(columns) - GAP, TALLEST * case.aspect)
    height = width / case.aspect
    sheet = Sheet(len(columns) * (width + GAP) + BAR, 3 * (height + GAP) + 2.3 * LINE)
    ys = 2.3 * LINE + (height + GAP) * np.arange(3)
    for n, method in enumerate(columns):
        x, grey = GAP + n * (width + GAP), case.grey(method)
        lines = ("reference", "fully sampled") if method is None else (method, _scores(case, method))
        sheet.caption(x + width / 2, 0.15 * LINE, *lines, room=width)
        third = as_bytes(case.mask, 1) if method is None else coloured(case.error(method), top)
        for y, pixels in zip(ys, (grey, grey[case.window], third), strict=True):
            sheet.picture(pixels, x, y, width, height)
    sheet.label(2 * GAP, ys[2] + GAP, case.row.mask, width - 2 * GAP)
    left, above, wide, tall = case.window_shares
    sheet.frame(GAP + left * width, ys[0] + above * height, wide * width, tall * height)
    sheet.colour_bar(ys[2], height, top)
    return sheet.figure


def draw_extremes(shown: dict[str, Showcase], top: float) -> Figure:
    """A row for each mask: its best slice and its worst, each as reference, image and error."""
    side = (WIDTH - BAR - LINE) / 6 - GAP
    step = side + 2.6 * LINE
    sheet = Sheet(WIDTH, len(shown) * step)
    for n, (mask, showcase) in enumerate(shown.items()):
        y = n * step + 2.4 * LINE
        for k, (word, case) in enumerate((("best", showcase.best), ("worst", showcase.worst))):
            width, height = side * min(1, case.aspect), side / max(1, case.aspect)
            left = GAP + k * (3 * (side + GAP) + LINE)
            sheet.text(
                left + 1.5 * side + GAP, y - 2.1 * LINE, f"{mask}, {word} slice", 3 * side, weight="bold"
            )
            panels = case.grey(), case.grey(case.lead), coloured(case.error(case.lead), top)
            titles = "reference", case.lead, f"error, {case.row.psnr:.1f} dB"
            for m, (pixels, title) in enumerate(zip(panels, titles, strict=True)):
                x = left + m * (side + GAP)
                sheet.text(x + side / 2, y - LINE, title, side)
                sheet.frame(x, y, side, side, filled=True)
                sheet.picture(pixels, x + (side - width) / 2, y + (side - height) / 2, width, height)
    sheet.colour_bar(y, side, top)
    return sheet.figure


def _end(name: str, length: int) -> str:
    return name if len(name) <= length else f"…{name[1 - length :]}"


def _scores(case: Case, method: str) -> str:
    return f"{case.rows[method].psnr:.1f} dB, SSIM {case.rows[method].ssim:.3f}"
