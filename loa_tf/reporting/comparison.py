"""A picture of one slice: the truth beside zero-filling and the model's result, with their errors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from loa_tf._support.files import atomic_path
from loa_tf.datasets.slices import SliceSet
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.report import Report

ERROR_RANGE = 0.2  # of the slice's peak


def draw_comparison(report: Report, slices: Sequence[SliceSet], path: Path, overwrite: bool = False) -> None:
    """Draw a row for each task, with that of its `slices` whose PSNR is the median."""
    evaluations = report.evaluations
    figure = Figure(figsize=(13, 0.4 + 2.5 * len(evaluations)), layout="constrained")
    axes = figure.subplots(len(evaluations), 6, squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for row, evaluation, own in zip(axes, evaluations, slices, strict=True):
        index = np.argsort(evaluation.scores.psnr)[len(own) // 2]
        truth = own.take([index])[0]
        zero_filled, result = abs(ifft2c(evaluation.mask * fft2c(truth))), abs(evaluation.images[index])
        panels = [
            (evaluation.name, evaluation.mask),
            ("truth" if report.is_demo else f"truth, {own.patients[index][-20:]}", abs(truth)),
            (f"zero-filled, {evaluation.zero_filled.psnr[index]:.1f} dB", zero_filled),
            (f"model, {evaluation.scores.psnr[index]:.1f} dB", result),
            ("error of zero-filling", abs(zero_filled - abs(truth))),
            ("error of the model", abs(result - abs(truth))),
        ]
        for column, (title, image) in enumerate(panels):
            colours, top = ("gray", 1) if column < 4 else ("inferno", ERROR_RANGE)
            # Transposed, a slice has its forehead up.
            shown = row[column].imshow(image.T, cmap=colours, vmin=0, vmax=top, interpolation="nearest")
            row[column].set_title(title, fontsize=10, parse_math=False)
    figure.colorbar(shown, ax=axes, extend="max", shrink=0.8, aspect=10 * len(evaluations), pad=0.01)
    source = "DEMO DATA, generated phantoms. " * report.is_demo
    figure.suptitle(f"{source}Each task's test slice of median PSNR", parse_math=False)
    with atomic_path(path, overwrite) as scratch:
        figure.savefig(scratch, dpi=110)
