"""Scoring a model as the paper does: noise-free, single-coil k-space simulated from known slices."""

import tempfile

import numpy as np

from loa_tf.datasets.slices import SliceSet
from loa_tf.files.masks import load_mask, mask_name
from loa_tf.models.base import Trained
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.simulated import solve
from loa_tf.reporting.metrics import Scores, score
from loa_tf.reporting.report import Evaluation, Report
from loa_tf.solver.trace import Trace

__all__ = ["Evaluation", "Report", "evaluate"]

AT_ONCE = 32  # slices. Their images then go to a temporary file, so that memory does not grow with a cohort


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
    ready, scores, zero_filled, traces = model.snapshot(), [], [], []
    with tempfile.TemporaryFile() as file:
        for first in range(0, len(slices), AT_ONCE):
            truth = slices.take(range(len(slices))[first : first + AT_ONCE])
            image, trace = solve(ready, kspace := sampled * fft2c(truth), sampled, weight)
            file.write(image.tobytes())
            scores.append(score(image, truth))
            zero_filled.append(score(ifft2c(kspace), truth))
            traces.append(trace)
        file.flush()
        images = np.asarray(np.memmap(file, image.dtype, "c", shape=(len(slices), *slices.shape)))
    return Evaluation(
        name=mask_name(mask),
        mask=sampled,
        weight=float(weight),
        weight_reason=reason,
        images=images,
        trace=Trace.join(traces),
        scores=_joined(scores),
        zero_filled=_joined(zero_filled),
    )


def _joined(parts: list[Scores]) -> Scores:
    return Scores(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
