"""Scoring a model as the paper does: noise-free, single-coil k-space simulated from known slices."""

from dataclasses import dataclass

import numpy as np
from tabulate import tabulate

from loa_tf.data.masks import load_mask, mask_name
from loa_tf.data.slices import SliceSet
from loa_tf.inference.solve import solve
from loa_tf.models.tasks import choose_weight
from loa_tf.network.model import LOANet
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.metrics import Scores, score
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
        header = ["mask", "method", "PSNR (dB)", "SSIM", "NMSE", "weight"]
        return f"{self.data}\n\n{tabulate(rows, header, disable_numparse=True)}"


def evaluate(
    model: LOANet, mask: str, slices: SliceSet, *, seed: int = 0, weight: float | None = None
) -> Evaluation:
    """Undersample the slices, reconstruct them, and score the result and zero-filling.

    `seed` is a random mask's. Without `weight`, the model's own for this mask is used, or its nearest.
    """
    sampled = load_mask(mask, slices.shape, seed)
    reason = f"weight {weight}, as given"
    if weight is None:
        weight, reason = choose_weight(model.tasks, model.task_weights, sampled)
    truth = slices.take(range(len(slices)))
    kspace = sampled * fft2c(truth)
    solution = solve(model, kspace, sampled, weight)
    return Evaluation(
        name=mask_name(mask),
        mask=sampled,
        weight=float(weight),
        weight_reason=reason,
        images=solution.image,
        trace=solution.trace,
        scores=score(solution.image, truth),
        zero_filled=score(ifft2c(kspace), truth),
    )


def _cells(scores: Scores) -> list[str]:
    summary = scores.summary()
    return [
        f"{summary[name]:.{digits}f} ± {summary[name + '_std']:.{digits}f}"
        for name, digits in (("psnr", 2), ("ssim", 4), ("nmse", 5))
    ]
