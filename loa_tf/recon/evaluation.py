"""Scoring a model as the paper does: noise-free, single-coil k-space simulated from known slices."""

from loa_tf.datasets.slices import SliceSet
from loa_tf.files.masks import load_mask, mask_name
from loa_tf.models.base import Trained
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.simulated import solve
from loa_tf.reporting.metrics import score
from loa_tf.reporting.report import Evaluation, Report

__all__ = ["Evaluation", "Report", "evaluate"]


def evaluate(
    model: Trained, mask: str, slices: SliceSet, *, seed: int = 0, weight: float | None = None
) -> Evaluation:
    """Undersample the slices, reconstruct them, and score the result and zero-filling.

    `seed` is a random mask's. Without `weight`, the model's own for this mask is used, or its nearest.
    """
    sampled = load_mask(mask, slices.shape, seed)
    reason = f"weight {weight}, as given"
    if weight is None:
        weight, reason = model.snapshot().weight_for(sampled)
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
