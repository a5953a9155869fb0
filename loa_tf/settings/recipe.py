"""The constants on a scan's way through a model. They are saved with it, beside its weights.

Scales and sizes are shares of the image's peak, unless they are said to be something else.
"""

from dataclasses import dataclass

from loa_tf.settings.config import Count
from loa_tf.settings.fields import Amount, Fraction, Positive


@dataclass(frozen=True)
class CoilConstants:
    """Of the soft coil model; see `physics/coils/model.py`."""

    margin: Amount = 0.075  # of the field, at each end of the readout; see `physics/coils/margin.py`
    patch: Count = 5  # the longest side of ESPIRiT's
    faintest: Amount = 0.002  # its least singular value, over the largest, for scans with no noise
    rank: Positive = 0.75  # the share of a patch's dimensions that it may keep; the maps come from the others
    widest_blur: Positive = 6.0  # the deviation of the window on the calibration, in samples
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
    settled: Positive = 0.2  # of that: what a pilot that has settled may choose
    typical: Positive = 0.1  # most of an ordinary image is brighter; below it, the limits on ε fall too
    lone_residual: Positive = 0.46  # the share of one coil's noise that it leaves, if its ε is right
    most_narrowing: Positive = 0.15  # the least factor from its ε to the next run's
    shrinkage: Amount = 0.15  # of the residual's covariance towards white noise
    balanced: Positive = 0.2  # the share of k-space under which ε is the noise that it leaves
    widening: tuple[Positive, Positive] = (0.9, 1.3)  # the limits on the ratio of those two
    idle: Amount = 3.0  # a second set whose image is nowhere so many times the noise is left out


@dataclass(frozen=True)
class PhaseConstants:
    """Of `recon/phase.py`."""

    reach: Count = 9  # the samples on each side of zero frequency that give the slow phase
    least_reach: Count = 7  # with one coil and a narrow centre
    fine_reach: Count = 12  # of a finer phase, for an image that is nearly real
    realness: Amount = 1e-6
    least_realness: Amount = 3e-4  # less is not worth its cost
    most_realness: Amount = 0.04
    nearby: Positive = 3.0  # it is halved where the pixels so near
    outlying: Positive = 4.0  # have so many times the usual imaginary power


@dataclass(frozen=True)
class SeriesConstants:
    """Of `priors/series.py`. Weights are those at the usual task weight, and widths are multiples of ε."""

    image_weight: Positive = 0.3  # of the prior of single images
    alike_weight: Positive = 0.4  # in its place if all frames lack the same samples
    second_weight: Positive = 0.6  # of the prior of their second sets
    block_weight: Amount = 0.28
    block_width: Positive = 0.7
    recurrence_weight: Amount = 0.19
    recurrence_width: Positive = 0.7
    scale: Positive = 1.2  # ε at the end, as a multiple of the noise
    alike_scale: Positive = 1.5  # in its place if all frames lack the same samples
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
class PosteriorConstants:
    """Of the draws from which the error map's terms come; see `recon/uncertainty/`."""

    cold: Positive = 0.03  # τ
    draws: Count = 12
    settling: Count = 12  # steps before the first
    gaps: tuple[Count, Count] = (4, 12)  # the fewest and the most steps between two
    step: Positive = 1.8  # over the root of φ's curvature about a flat image; beyond 2 the walk is unstable
    momentum: Fraction = 0.85  # the share of the velocity that a step keeps
    blur: Positive = 2.5  # in pixels: a few draws give a region's variance, and not one pixel's
    ceiling: Positive = 2.0  # times the object's 95th percentile; a slide off a saddle leaves a higher spot
    rim: Count = 4  # samples at the edge of k-space, where only a model's spectra wrap round
    fall: Positive = 2.5  # the power of the frequency by which the energy of fine detail falls


@dataclass(frozen=True)
class Recipe:
    """The defaults are those of `general`."""

    keeps_samples: bool = True  # whether the measured samples are put back
    virtual_coils: Count | None = 16  # further ones hold little but noise
    wide_centre: Count = 12  # the side of a full centre below which the prior pulls less towards zero
    uncentred_weight: Positive = 0.6  # of the prior of one image whose centre has gaps
    coils: CoilConstants = CoilConstants()
    pilot: PilotConstants | None = PilotConstants()  # None if ε was learned, and does not follow the noise
    unpiloted: Positive = 0.05  # without one, the least noise by which the coil model is weighed
    phase: PhaseConstants = PhaseConstants()
    series: SeriesConstants = SeriesConstants()
    posterior: PosteriorConstants = PosteriorConstants()
    error: ErrorConstants = ErrorConstants()


# The paper's. Its prior does not tell air from tissue.
AS_MEASURED = Recipe(
    keeps_samples=False,
    virtual_coils=None,
    uncentred_weight=1.0,
    coils=CoilConstants(firmest=1.0),
    pilot=None,
)
