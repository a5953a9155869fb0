"""A picture of one raw slice under each mask, by each method."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from loa_tf._support.files import atomic_path
from loa_tf.models.base import Model
from loa_tf.training.examples.masked_slices import MaskedSlice
from loa_tf.training.runs.scoring import ZERO_FILLED, RawReport, answer, subject_of


def draw_raw_comparison(report: RawReport, models: Mapping[str, Model], path: Path) -> None:
    """Draw the middle one of the slices that were scored, beside its image from all samples if it has one."""
    shown = report.cases[len(report.cases) // 2].slice
    rows = [_panels(case, models) for case in report.cases if case.slice is shown]
    figure = Figure(figsize=(3.2 * len(rows[0]), 0.4 + 3.4 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(rows[0]), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for row, panels in zip(grid, rows, strict=True):
        white = np.percentile(list(panels.values())[-1], 99.8)
        for axes, (title, image) in zip(row, panels.items(), strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=white, interpolation="nearest")
            axes.set_title(title, fontsize=10, parse_math=False)
    figure.suptitle(f"A slice of {shown.path.name}", parse_math=False)
    with atomic_path(path, overwrite=True) as scratch:
        figure.savefig(scratch, dpi=110)


def _panels(case: MaskedSlice, models: Mapping[str, Model]) -> dict[str, np.ndarray]:
    is_full, panels = case.slice.is_full, {}
    for name, model in {f"{case.name}, {ZERO_FILLED}": None, **models}.items():
        image, scores, _ = answer(model, case)
        panels[f"{name}, {scores['psnr']:.1f} dB" if is_full else name] = image
    return panels | ({"fully sampled": subject_of(case).truth[0, 0]} if is_full else {})
