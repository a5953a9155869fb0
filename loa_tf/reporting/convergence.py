"""The record of a reconstruction, as a table and as a plot."""

from pathlib import Path

import numpy as np

from loa_tf._support.files import atomic_path
from loa_tf.reporting.tables import write_csv
from loa_tf.solver.trace import Branch, Trace

LABELS = {
    "energy": "energy φ",
    "gradient_norm": "gradient norm ‖∇φ‖",
    "epsilon": "smoothing ε",
    "residual": "data residual ‖Ax − y‖ / ‖y‖",
}
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
MOST_CURVES = 16
MARKS = {
    Branch.LEARNED: ("C0.", "proposed step, accepted"),
    Branch.SAFEGUARD: ("C1x", "safeguard"),
    Branch.STALLED: ("C3s", "stalled"),
}


def summary(trace: Trace) -> str:
    """How the run ended, in words. A phase that stalled took no step, so it is not the safeguard's."""
    lengths = (trace.branch != Branch.STOPPED).sum(axis=1) - 1
    learned, guarded = (np.sum(trace.branch == kind) for kind in (Branch.LEARNED, Branch.SAFEGUARD))
    text = (
        f"Ran {lengths.max()} phase{'s' * int(lengths.max() != 1)}; the safeguard took "
        f"{guarded / max(learned + guarded, 1):.0%} of the steps, "
        f"and the final data residual is {np.median(trace.residual[:, -1]):.2%}."
    )
    if stalled := np.sum(trace.branch[np.arange(len(lengths)), lengths] == Branch.STALLED):
        which = "The image" if len(lengths) == 1 else f"{stalled} of {len(lengths)} images"
        text += f" {which} stalled: no further step lowers the energy by more than rounding."
    return text


def write_trace(path: str | Path, trace: Trace, overwrite: bool = False) -> None:
    """A CSV file with one row for each slice and phase. Phase 0 is the zero-filled start."""
    rows = [
        [
            i,
            t,
            *(f"{getattr(trace, name)[i, t]:.9g}" for name in LABELS),
            Branch(trace.branch[i, t]).name.lower(),
        ]
        for i, t in np.argwhere(trace.branch != Branch.STOPPED)
    ]
    write_csv(path, [["slice", "phase", *LABELS, "branch"], *rows], overwrite)


def plot_trace(path: str | Path, trace: Trace, overwrite: bool = False) -> None:
    """Each quantity against the phase, a curve for each of up to 16 slices, with the branches marked."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    active = np.flatnonzero(trace.energy[:, 0] > 0)
    shown = active[:: max(1, -(-len(active) // MOST_CURVES))]
    branch = trace.branch[shown]
    figure = Figure(figsize=(9, 6), layout="constrained")
    for axes, (name, label) in zip(figure.subplots(2, 2, sharex=True).flat, LABELS.items(), strict=True):
        values = np.where(branch == Branch.STOPPED, np.nan, getattr(trace, name)[shown])
        axes.plot(values.T, color="0.6", linewidth=0.8)
        for kind, (style, text) in MARKS.items():
            if (here := branch == kind).any():
                axes.plot(np.nonzero(here)[1], values[here], style, markersize=4, label=text)
        if len(shown) == 1:  # another ε is another energy, which explains the jumps
            for n, phase in enumerate(np.flatnonzero(np.diff(trace.epsilon[shown[0]])) + 1):
                axes.axvline(phase, color="0.88", zorder=0, label=None if n else "ε shrinks")
        spans_decades = name != "residual" and values.size and np.nanmax(values) > 10 * np.nanmin(values) > 0
        axes.set(ylabel=label, yscale="log" if spans_decades else "linear")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(shown):
        figure.axes[0].legend(frameon=False)
    figure.supxlabel("phase", fontsize="medium")
    figure.suptitle(summary(trace), fontsize="medium", wrap=True)
    with atomic_path(path, overwrite) as scratch:
        figure.savefig(scratch, dpi=120)
