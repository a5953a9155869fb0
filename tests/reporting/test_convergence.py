"""A trace in words, as a table and as a plot."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from loa_tf.reporting.convergence import plot_trace, summary, write_trace
from loa_tf.solver.trace import Branch, Trace

START, LEARNED, SAFEGUARD, STOPPED, STALLED = Branch


def trace(*branches, epsilon=1.0):
    ones = np.ones(np.shape(branches))
    return Trace(ones, ones, ones * epsilon, ones / 100, np.array(branches))


def test_a_stalled_phase_is_no_step_of_the_safeguard():
    text = summary(trace([START, LEARNED, SAFEGUARD, STALLED, STALLED]))
    assert "Ran 4 phases; the safeguard took 50% of the steps" in text and "The image stalled" in text


def test_only_images_that_ended_in_a_stall_are_counted():
    ended, recovered = [START, LEARNED, STALLED, STOPPED], [START, STALLED, LEARNED, LEARNED]
    assert "1 of 2 images stalled" in summary(trace(ended, recovered))
    assert "stalled" not in summary(trace(recovered))


def test_the_table_names_each_branch_and_ends_with_the_image(tmp_path):
    write_trace(tmp_path / "trace.csv", trace([START, SAFEGUARD, STALLED, STOPPED]))
    lines = (tmp_path / "trace.csv").read_text().splitlines()
    assert [line.split(",")[-1] for line in lines] == ["branch", "start", "safeguard", "stalled"]


@pytest.mark.slow
def test_the_plot_marks_each_kind_of_phase_and_where_epsilon_shrinks(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))
    plot_trace(tmp_path / "a.png", trace([START, SAFEGUARD, SAFEGUARD, STALLED], epsilon=[2, 2, 1, 1]))
    lines, labels = figures[0].axes[0].get_legend_handles_labels()
    marked = {label: set(line.get_xdata()) for line, label in zip(lines, labels, strict=True)}
    assert marked == {"safeguard": {1, 2}, "stalled": {3}, "ε shrinks": {2}}
