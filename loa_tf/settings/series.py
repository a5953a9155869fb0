"""The constants for series. `benchmarks/series_fit.py` fits the first six on simulated series."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SeriesConfig:
    """Weights are those at the usual task weight, and widths are multiples of ε."""

    image_weight: float = 0.25  # of the prior of single images
    block_weight: float = 0.25
    block_width: float = 0.7
    recurrence_weight: float = 0.17
    recurrence_width: float = 0.7
    scale: float = 1.3  # ε at the end, as a multiple of the noise
    first_scale: float = 0.05  # ε of the first pilot, as a share of the image's peak
    second_scale: float = 0.02
    imaginary: float = 0.04  # the share of a frame's energy that the phase of a wide blur may leave imaginary
    phase_blur: float = 3.0  # the blur's deviation, in pixels, for a frame whose phase winds faster
    turn_blur: float = 2.0  # and that for the turn from one frame to the next
    flatness: float = 0.1  # the share of the prior's greatest curvature that the preconditioner expects
