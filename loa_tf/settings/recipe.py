"""The constants on a scan's way through a model. They are saved with it, beside its weights.

Scales and sizes are shares of the image's peak, unless they are said to be something else.
"""

from dataclasses import dataclass

from loa_tf.settings.config import Count
from loa_tf.settings.fields import Amount, Positive


@dataclass(frozen=True)
class CoilConstants:
    """Of the soft coil model; see `physics/coils/model.py`."""

    support: Positive = 3.0  # κ: the image's expected size, over that of the calibration's image there
    firmest: Positive = 0.1  # the cap on the weight by which that holds the air near zero
    departure: Positive = 0.004  # τ: the least share of that by which the coils depart from their maps
    turning: Amount = 3.0  # a further share, for each unit by which the maps turn from place to place


@dataclass(frozen=True)
class PilotConstants:
    """Of the short first run; see `recon/pilot.py`."""

    field_blur: Positive = 0.08  # as a share of the field of view; see `recon/start.py`
    field_steps: Count = 5
    still: Positive = 0.1  # the most of Aᴴy's energy that one start for all frames may leave
    scale: Positive = 0.015  # its least ε, since only a smooth image leaves the noise in the residual
    phases: Count = 10
    lone_phases: Count = 15  # with one coil
    narrowest: Positive = 5e-4  # the least ε of any run
    lone_residual: Positive = 0.46  # the share of one coil's noise that it leaves, if its ε is right
    most_narrowing: Positive = 0.15  # the least factor from its ε to the next run's
    shrinkage: Amount = 0.15  # of the residual's covariance towards white noise
    balanced: Positive = 0.2  # the share of k-space under which ε is the noise that it leaves
    widening: tuple[Positive, Positive] = (0.9, 1.3)  # the limits on the ratio of those two
    phase_reach: Count = 9  # the samples on each side of zero frequency that give the slow phase
    fine_reach: Count = 12  # and a finer one, for an image that is nearly real
    realness: Amount = 1e-6  # see `recon/phase.py`
    most_realness: Amount = 0.04


@dataclass(frozen=True)
class SeriesConstants:
    """Of `priors/series.py`. Weights are those at the usual task weight, and widths are multiples of ε."""

    image_weight: Positive = 0.3  # of the prior of single images
    block_weight: Amount = 0.28
    block_width: Positive = 0.7
    recurrence_weight: Amount = 0.19
    recurrence_width: Positive = 0.7
    scale: Positive = 1.2  # ε at the end, as a multiple of the noise
    lone_share: Positive = 0.5  # a further factor with one coil, whose sharp edges pass for noise
    tolerance: Positive = 0.5  # the factor on that of a single frame
    uncentred_tolerance: Positive = 0.08  # in its place if frames lack their centre: brief events settle last
    least_fall: Amount = 0.07  # a run also ends when four phases take less than this times it off the energy
    pilot_scales: tuple[Positive, ...] = (0.05, 0.02)  # ε of each pilot
    flatness: Positive = 0.1  # the share of the prior's greatest curvature that the preconditioner expects
    imaginary: Amount = 0.04  # the share of a frame's energy that its slow phase may leave imaginary
    phase_blur: Positive = 3.0  # the blur's deviation, in pixels, for a frame whose phase winds faster
    turn_blur: Positive = 2.0  # and that for the turn from one frame to the next


@dataclass(frozen=True)
class ErrorConstants:
    """Of the error map. `python -m benchmarks.error_map.calibrate` gives a start for them."""

    gain: Amount = 0.87  # of the posterior's variance
    varied: Amount = 0.5  # the same for joined frames with masks of their own
    alike: Amount = 1.65  # and for those that all lack the same samples, and so err together
    copied: Amount = 2.5  # a further factor for joined frames whose copies the coils cannot part
    growth: Amount = 0.33  # real detail has heavier tails than a Gaussian, so wide errors are wider still
    noise: Amount = 2.4  # the residual lacks the noise that the image took up
    mapped: Amount = 1.2  # a factor for one image from several coils, whose maps are never quite right
    uncentred: Amount = 1.7  # in its place if the centre has gaps, since the maps must then fill those
    rim: Amount = 0.08


@dataclass(frozen=True)
class Recipe:
    """The defaults are those of `general`."""

    keeps_samples: bool = True  # whether the measured samples are put back
    virtual_coils: Count | None = 16  # further ones hold little but noise
    wide_centre: Count = 12  # the side of a full centre below which the prior pulls less towards zero
    uncentred_weight: Positive = 0.6  # of the prior of one image whose centre has gaps
    coils: CoilConstants = CoilConstants()
    pilot: PilotConstants | None = PilotConstants()  # None if ε was learned, and does not follow the noise
    series: SeriesConstants = SeriesConstants()
    error: ErrorConstants = ErrorConstants()


# The paper's. Its prior does not tell air from tissue.
AS_MEASURED = Recipe(
    keeps_samples=False,
    virtual_coils=None,
    uncentred_weight=1.0,
    coils=CoilConstants(firmest=1.0),
    pilot=None,
)
