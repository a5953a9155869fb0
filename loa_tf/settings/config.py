"""Every setting, as frozen dataclasses. The defaults are the paper's; `profiles` holds the shorter runs."""

from dataclasses import dataclass
from typing import Literal

from loa_tf.settings.fields import FRACTION, POSITIVE, Limits, between, setting
from loa_tf.settings.masks import MAX_SEED, MAX_SIDE

SEED = between(0, MAX_SEED)
WIDTH = between(1, 128)
COUNT = between(1, 10_000)
STEPS = between(1, 10**9)
SMALL_AND_ODD = Limits("odd, and at most 15", lambda value: value in range(1, 16, 2))
FOURS = Limits("a multiple of 4, from 4 to 64", lambda value: value in range(4, 65, 4))
NONE_OR_FOURS = Limits("a multiple of 4, from 0 to 64", lambda value: value in range(0, 65, 4))
MOMENTUM = Limits("at least 0 and below 1", lambda value: 0 <= value < 1)


@dataclass(frozen=True)
class DataConfig:
    """Which slices are cut from the scans."""

    contrast: str = setting("t1", "The contrast to read. Join several with commas.")
    slices: int = setting(10, "Adjacent central slices taken from each volume.", COUNT)
    crop: tuple[int, int] = setting((160, 180), "Rows and columns of a slice.", between(8, MAX_SIDE))
    patients: tuple[int, int, int] = setting(
        (30, 15, 6), "Patients for training, validation and test, without a split file.", between(1, 100_000)
    )
    seed: int = setting(0, "Fixes the split and random masks, so that training seeds share both.", SEED)


@dataclass(frozen=True)
class AcquisitionConfig:
    """How k-space is simulated from a slice. The paper's has no phase, no noise and one coil."""

    phase: bool = setting(False, "Give each slice a smooth random phase.")
    noise: tuple[float, ...] = setting((0.0,), "Deviations of complex noise, for images with a peak of 1.")
    coils: tuple[int, ...] = setting((1,), "Counts of coils. Each batch draws one of them.", WIDTH)
    spots: int = setting(
        0, "For the general model: the most faint spots that are added to a piece.", between(0, 100)
    )


@dataclass(frozen=True)
class NetworkConfig:
    """The regulariser and the constants of Algorithm 1, named as in the paper."""

    filters: int = setting(4, "Complex feature maps of each convolution.", WIDTH)
    depth: int = setting(3, "Convolutions in the regulariser.", WIDTH)
    kernel_size: int = setting(3, "The side of each kernel, in pixels.", SMALL_AND_ODD)
    d: float = setting(1e-3, "Half the width of the smoothed ReLU's bend.", POSITIVE)
    input_gain: float = setting(1 / 30, "A fixed factor on the first kernel.", POSITIVE)
    mean_gain: float = setting(1.0, "A further factor on the mean of each of its filters.", POSITIVE)
    phases: int = setting(11, "Iterations of Algorithm 1, each with step sizes of its own.", COUNT)
    safeguard: bool = setting(True, "Replace a learned step that fails its tests by a line search.")
    a: float = setting(1e3, "The constant of both tests. A larger one accepts more steps.", POSITIVE)
    rho: float = setting(0.5, "ρ: the factor by which the line search shortens a step.", FRACTION)
    gamma: float = setting(0.9, "γ: the factor by which the smoothing ε shrinks.", FRACTION)
    sigma: float = setting(1.0, "σ: ε shrinks when the gradient's norm is below σγε.", POSITIVE)
    epsilon_tol: float = setting(1e-5, "An image stops when σε is below this.")
    epsilon_start: float = setting(1e-3, "ε₀, the first smoothing, before training.", POSITIVE)
    alpha_start: float = setting(1.0, "α, the step on the data term, before training.", POSITIVE)
    tau_start: float = setting(0.5, "τ, the step on the regulariser, before training.", POSITIVE)
    weight_start: float = setting(0.5, "sigmoid(ω), each task's weight, before training.", FRACTION)
    tied_steps: bool = setting(
        False, "Learn the paper's second step size β, and take τ = αβ/(α + β) < α. `tau_start` then starts β."
    )
    beta_start: float = setting(0.0, "μ, the momentum, before training. The paper has none: 0.", MOMENTUM)
    minimiser_phases: int = setting(
        0,
        "If not 0, so many quasi-Newton steps replace the learned ones, and training aims at φ's minimiser.",
        between(0, 10_000),
    )
    adaptable: bool = setting(False, "A task also owns offsets to the step sizes, ε₀ and the first kernel.")


@dataclass(frozen=True)
class RidgeConfig:
    """The prior of the `general` model, and the constants of its Algorithm 1."""

    radius: int = setting(2, "How far a filter reaches from its centre, in pixels.", between(1, 4))
    filters: int = setting(12, "Filters of each parity, even and odd. At most 2 r (r + 1).", FOURS)
    groups: int = setting(16, "Sums of squared responses, each under a logarithm.", FOURS)
    experts: int = setting(
        0, "Soft minima over those logarithms. With 0, the logarithms are simply added.", NONE_OR_FOURS
    )
    curvature: float = setting(5.0, "R's curvature about a flat image, which training keeps.", POSITIVE)
    brightness: float = setting(0.03, "With experts: the curvature along a pixel's own value, kept too.")
    phases: int = setting(400, "The most phases of a run that stops by `tolerance`.", COUNT)
    tolerance: float = setting(0.01, "A run ends when the gradient at a pixel is this share of the scale.")
    widest_scale: float = setting(0.05, "The scale at the start, as a share of the image's peak.", POSITIVE)
    a: float = setting(1e5, "The constant of both tests. A larger one accepts more steps.", POSITIVE)
    rho: float = setting(0.5, "ρ: the factor by which the line search shortens a step.", FRACTION)
    gamma: float = setting(0.5, "γ: the factor by which the scale ε shrinks.", FRACTION)
    sigma: float = setting(0.06, "σ: ε shrinks when the gradient at a pixel is below σγε.", POSITIVE)
    plain_pilot: bool = setting(
        False, "Pilots take a small, fixed prior, which comes with its own rules for the scale and the start."
    )
    training_tolerance: float = setting(0.003, "Training: the `tolerance` of the images in the loss.")
    adjoint_steps: int = setting(20, "Training: steps of the linear solve for a gradient.", COUNT)
    adjoint_damping: float = setting(0.005, "Training: what that solve adds to the Hessian.")


@dataclass(frozen=True)
class TrainingConfig:
    """The schedule. A round is one batch: a pass of Algorithm 2's outer loop, or one conventional step."""

    stairs: tuple[int, ...] = setting(
        (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11), "The phases of each stair. They rise to `network.phases`.", COUNT
    )
    rounds: tuple[int, ...] = setting((106,) * 11, "The most rounds of each stair.", STEPS)
    stop_without_gain: bool = setting(
        True, "End at the first stair that does not raise the validation PSNR, and keep the one before."
    )
    batch: int = setting(8, "Slices a round. Under `meta`, half are training and half validation.", COUNT)
    loss: Literal["squared", "decibel"] = setting(
        "squared", "½‖x − x̂‖² of each slice plus the descent term, or 10 log₁₀ of that."
    )
    magnitude: bool = setting(False, "Take the loss on magnitudes, and not on complex values.")
    optimizer: Literal["adam", "soap"] = setting(
        "adam", "For θ: Adam, or Adam in the eigenbasis of the gradients' covariance. ω always has Adam."
    )
    learning_rate: float = setting(1e-3, "θ's learning rate at the start.", POSITIVE)
    final_learning_rate: float = setting(1e-3, "The rate at the end, reached along a cosine.")
    omega_rate_factor: float = setting(1.0, "ω's learning rate, as a multiple of θ's.")
    clip_norm: float | None = setting(None, "A cap on the norm of θ's gradient.", POSITIVE)
    descent_weight: float = setting(0.0, "Weight of the descent term, which keeps learned steps acceptable.")
    descent_margin: float = setting(
        0.0, "The descent term asks each step to lower the energy by this times its squared length."
    )
    task_weights: Literal["each", "shared", "none"] = setting(
        "each", "One ω for each task, one for all, or a weight that stays at its start."
    )
    k: int = setting(5, "`meta`: steps on θ for each step on ω.", STEPS)
    inner_limit: int = setting(4, "`meta`: the most passes of Algorithm 2's inner loop.", STEPS)
    share_gradient: bool = setting(False, "`meta`: the step on ω reuses the last gradient of θ's steps.")
    lower_step: bool = setting(False, "`meta`: each round begins with a step on θ down the training loss.")
    penalty_interval: int = setting(
        1, "`meta`: the penalty enters every so many rounds, multiplied by as much.", STEPS
    )
    delta_start: float = setting(1e-3, "`meta`: δ₀, the inner loop's first tolerance.", POSITIVE)
    delta_decay: float = setting(0.95, "`meta`: ν_δ, the factor on δ after each round.", FRACTION)
    delta_tol: float = setting(4.35e-6, "`meta`: a stair ends when δ falls to this.")
    lambda_start: float = setting(1e-5, "`meta`: λ₀, the penalty's first weight.")
    lambda_growth: float = setting(1.001, "`meta`: ν_λ, the factor on λ after each round.", POSITIVE)


@dataclass(frozen=True)
class AdaptationConfig:
    """The fit of a new task's ω, with θ frozen."""

    slices: int = setting(100, "The most slices to fit on.", COUNT)
    epochs: int = setting(50, "Passes over those slices.", STEPS)
    batch: int = setting(8, "Slices a step.", COUNT)
    vary: bool = setting(
        False, "Mirror slices and change their contrast at random, so that a few go further."
    )
    learning_rate: float = setting(1e-3, "ω's learning rate at the start.", POSITIVE)
    final_learning_rate: float = setting(1e-3, "The rate at the end, reached along a cosine.")


@dataclass(frozen=True)
class RawConfig:
    """Learning from raw k-space, with its own phase, coils and noise."""

    use: bool = setting(False, "Keep raw scans as they are. Otherwise each is combined into an image.")
    self_supervised: bool = setting(False, "Learn to predict some measured samples from the others.")
    held_out: float = setting(
        0.4, "The share of the samples outside the centre to predict.", between(0.1, 0.9)
    )
    training_slices: int = setting(96, "The most slices to train on, spread over the scans.", COUNT)
    scored_slices: int = setting(6, "The most slices to validate on, and to test on.", COUNT)
    rows: int = setting(24, "The height of the strips that are cut from a slice.", between(8, MAX_SIDE))


@dataclass(frozen=True)
class Config:
    """One training run. With the data, it fixes the result."""

    profile: str = setting("paper", "The profile that gives every setting not named in the file.")
    method: Literal["meta", "conventional", "multitask"] = setting(
        "meta", "Algorithm 2, the paper's baseline, or plain training on all tasks."
    )
    prior: Literal["paper", "ridges"] = setting(
        "paper", "What to train: the paper's `network`, or the `ridges` of the `general` model."
    )
    masks: tuple[str, ...] = setting(
        ("radial:10", "radial:20", "radial:30", "radial:40"), "The masks to train on: specs or files."
    )
    seed: int = setting(0, "Fixes the first weights and the batches.", SEED)
    data: DataConfig = DataConfig()
    acquisition: AcquisitionConfig = AcquisitionConfig()
    network: NetworkConfig = NetworkConfig()
    ridges: RidgeConfig = RidgeConfig()
    training: TrainingConfig = TrainingConfig()
    adaptation: AdaptationConfig = AdaptationConfig()
    raw: RawConfig = RawConfig()
