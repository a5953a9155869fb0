"""A model's scores beside zero-filling's, as records and as a table."""

from dataclasses import dataclass

import numpy as np
from tabulate import tabulate

from loa_tf.reporting.metrics import DIGITS, TITLES, Scores
from loa_tf.solver.trace import Trace


@dataclass(frozen=True)
class Evaluation:
    """One model under one mask."""

    name: str
    mask: np.ndarray  # (H, W)
    weight: float
    weight_reason: str
    images: np.ndarray  # (N, H, W), complex
    trace: Trace
    scores: Scores
    zero_filled: Scores

    def summary(self) -> dict[str, str | float]:
        """The figures of one row of a table."""
        return {
            "mask": self.name,
            **self.scores.summary(),
            **{f"zero_filled_{name}": value for name, value in self.zero_filled.summary().items()},
            "ratio": float(self.mask.mean()),
            "weight": self.weight,
            "safeguard_rate": float(self.trace.safeguard_rate),
            "slices": len(self.images),
        }


@dataclass(frozen=True)
class Report:
    """One model under several masks, and the data that it was scored on. `print` gives a table."""

    data: str
    is_demo: bool
    evaluations: tuple[Evaluation, ...]

    def records(self) -> list[dict[str, str | float]]:
        """A dictionary for each mask."""
        return [{**evaluation.summary(), "demo": self.is_demo} for evaluation in self.evaluations]

    def __str__(self) -> str:
        rows = []
        for evaluation in self.evaluations:
            rows += [
                [evaluation.name, "zero-filled", *_cells(evaluation.zero_filled)],
                ["", "model", *_cells(evaluation.scores), f"{evaluation.weight:.4f}"],
            ]
        header = ["mask", "method", *TITLES.values(), "weight"]
        return f"{self.data}\n\n{tabulate(rows, header, disable_numparse=True)}"


def _cells(scores: Scores) -> list[str]:
    summary = scores.summary()
    return [
        f"{summary[name]:.{digits}f} ± {summary[name + '_std']:.{digits}f}" for name, digits in DIGITS.items()
    ]
