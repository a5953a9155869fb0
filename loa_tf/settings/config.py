"""Every setting, as frozen dataclasses. The defaults are the paper's; `profiles` holds the shorter runs."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from loa_tf.settings.fields import Amount, Fraction, Positive, Seed, setting, whole
from loa_tf.settings.masks import MAX_SIDE

Width = Annotated[int, whole(1, 128)]
Side = Annotated[int, whole(8, MAX_SIDE)]
Count = Annotated[int, whole(1, 10_000)]
Patients = Annotated[int, whole(1, 100_000)]
Steps = Annotated[int, whole(1, 10**9)]
Fours = Annotated[int, Meta(ge=4, le=64, multiple_of=4, description="a multiple of 4, from 4 to 64")]
Momentum = Annotated[float, Meta(ge=0, lt=1, description="a number of at least 0 and below 1")]


@dataclass(frozen=True)
class DataConfig:
    """Which slices are cut from the scans."""

    contrast: str = setting("t1", "The contrast to read. Join several with commas.")
    slices: Count = setting(10, "Adjacent central slices taken from each volume.")
    crop: tuple[Side, Side] = setting((160, 180), "Rows and columns of a slice.")
    patients: tuple[Patients, Patients, Patients] = setting(
        (30, 15, 6), "Patients for training, validation and test, without a split file."
    )
    seed: Seed = setting(0, "Fixes the split and random masks, so that training seeds share both.")


@dataclass(frozen=True)
class AcquisitionConfig:
    """How k-space is simulated from a slice. The paper's has no phase, no noise and one coil."""

    phase: bool = setting(False, "Give each slice a smooth random phase.")
    noise: tuple[Amount, ...] = setting((0.0,), "Deviations of complex noise, for images with a peak of 1.")
    coils: tuple[Width, ...] = setting((1,), "Counts of coils. Each batch draws one of them.")
    spots: Annotated[int, whole(0, 100)] = setting(
        0, "For the general model: the most faint spots that are added to a piece."
    )


@dataclass(frozen=True)
class NetworkConfig:
    """The regulariser and the constants of Algorithm 1, named as in the paper."""

    filters: Width = setting(4, "Complex feature maps of each convolution.")
    depth: Width = setting(3, "Convolutions in the regulariser.")
    kernel_size: Literal[1, 3, 5, 7, 9, 11, 13, 15] = setting(3, "The side of each kernel, in pixels.")
    d: Positive = setting(1e-3, "Half the width of the smoothed ReLU's bend.")
    input_gain: Positive = setting(1 / 30, "A fixed factor on the first kernel.")
    mean_gain: Positive = setting(1.0, "A further factor on the mean of each of its filters.")
    phases: Count = setting(11, "Iterations of Algorithm 1, each with step sizes of its own.")
    safeguard: bool = setting(True, "Replace a learned step that fails its tests by a line search.")
    a: Positive = setting(1e3, "The constant of both tests. A larger one accepts more steps.")
    rho: Fraction = setting(0.5, "ρ: the factor by which the line search shortens a step.")
    gamma: Fraction = setting(0.9, "γ: the factor by which the smoothing ε shrinks.")
    sigma: Positive = setting(1.0, "σ: ε shrinks when the gradient's norm is below σγε.")
    epsilon_tol: Amount = setting(1e-5, "An image stops when σε is below this.")
    epsilon_start: Positive = setting(1e-3, "ε₀, the first smoothing, before training.")
    alpha_start: Positive = setting(1.0, "α, the step on the data term, before training.")
    tau_start: Positive = setting(0.5, "τ, the step on the regulariser, before training.")
    weight_start: Fraction = setting(0.5, "sigmoid(ω), each task's weight, before training.")
    tied_steps: bool = setting(
        False, "Learn the paper's second step size β, and take τ = αβ/(α + β) < α. `tau_start` then starts β."
    )
    beta_start: Momentum = setting(0.0, "μ, the momentum, before training. The paper has none: 0.")
    minimiser_phases: Annotated[int, whole(0, 10_000)] = setting(
        0,
        "If not 0, so many quasi-Newton steps replace the learned ones, and training aims at φ's minimiser.",
    )
    adaptable: bool = setting(False, "A task also owns offsets to the step sizes, ε₀ and the first kernel.")


@dataclass(frozen=True)
class RidgeConfig:
    """The prior of the `general` model, and the constants of its Algorithm 1."""

    radius: Annotated[int, whole(1, 4)] = setting(2, "How far a filter reaches from its centre, in pixels.")
    filters: Fours = setting(12, "Filters of each parity, even and odd. At most 2 r (r + 1).")
    groups: Fours = setting(24, "Sums of squared responses, each under a logarithm.")
    experts: Fours = setting(8, "Soft minima over those logarithms.")
    curvature: Positive = setting(2.5, "R's curvature about a flat image, which training keeps.")
    brightness: Amount = setting(0.03, "The curvature along a pixel's own value, kept too.")
    phases: Count = setting(400, "The most phases of a run that stops by `tolerance`.")
    tolerance: Amount = setting(0.01, "A run ends when the gradient at a pixel is this share of the scale.")
    widest_scale: Positive = setting(0.05, "The scale at the start, as a share of the image's peak.")
    a: Positive = setting(1e5, "The constant of both tests. A larger one accepts more steps.")
    rho: Fraction = setting(0.5, "ρ: the factor by which the line search shortens a step.")
    gamma: Fraction = setting(0.5, "γ: the factor by which the scale ε shrinks.")
    sigma: Positive = setting(0.06, "σ: ε shrinks when the gradient at a pixel is below σγε.")
    training_tolerance: Amount = setting(0.005, "Training: the `tolerance` of the images in the loss.")
    adjoint_steps: Count = setting(12, "Training: steps of the linear solve for a gradient.")
    adjoint_damping: Amount = setting(0.02, "Training: what that solve adds to the Hessian.")


Architecture = NetworkConfig | RidgeConfig  # the settings that are saved with a model


@dataclass(frozen=True)
class TrainingConfig:
    """The schedule. A round is one batch: a pass of Algorithm 2's outer loop, or one conventional step."""

    stairs: tuple[Count, ...] = setting(
        (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11), "The phases of each stair. They rise to `network.phases`."
    )
    rounds: tuple[Steps, ...] = setting((106,) * 11, "The most rounds of each stair.")
    stop_without_gain: bool = setting(
        True, "End at the first stair that does not raise the validation PSNR, and keep the one before."
    )
    batch: Count = setting(8, "Slices a round. Under `meta`, half are training and half validation.")
    loss: Literal["squared", "decibel"] = setting(
        "squared", "½‖x − x̂‖² of each slice plus the descent term, or 10 log₁₀ of that."
    )
    magnitude: bool = setting(False, "Take the loss on magnitudes, and not on complex values.")
    optimizer: Literal["adam", "soap"] = setting(
        "adam", "For θ: Adam, or Adam in the eigenbasis of the gradients' covariance. ω always has Adam."
    )
    learning_rate: Positive = setting(1e-3, "θ's learning rate at the start.")
    final_learning_rate: Amount = setting(1e-3, "The rate at the end, reached along a cosine.")
    omega_rate_factor: Amount = setting(1.0, "ω's learning rate, as a multiple of θ's.")
    clip_norm: Positive | None = setting(None, "A cap on the norm of θ's gradient.")
    descent_weight: Amount = setting(0.0, "Weight of the descent term, which keeps learned steps acceptable.")
    descent_margin: Amount = setting(
        0.0, "The descent term asks each step to lower the energy by this times its squared length."
    )
    task_weights: Literal["each", "shared", "none"] = setting(
        "each", "One ω for each task, one for all, or a weight that stays at its start."
    )
    k: Steps = setting(5, "`meta`: steps on θ for each step on ω.")
    inner_limit: Steps = setting(4, "`meta`: the most passes of Algorithm 2's inner loop.")
    share_gradient: bool = setting(False, "`meta`: the step on ω reuses the last gradient of θ's steps.")
    lower_step: bool = setting(False, "`meta`: each round begins with a step on θ down the training loss.")
    penalty_interval: Steps = setting(
        1, "`meta`: the penalty enters every so many rounds, multiplied by as much."
    )
    delta_start: Positive = setting(1e-3, "`meta`: δ₀, the inner loop's first tolerance.")
    delta_decay: Fraction = setting(0.95, "`meta`: ν_δ, the factor on δ after each round.")
    delta_tol: Amount = setting(4.35e-6, "`meta`: a stair ends when δ falls to this.")
    lambda_start: Amount = setting(1e-5, "`meta`: λ₀, the penalty's first weight.")
    lambda_growth: Positive = setting(1.001, "`meta`: ν_λ, the factor on λ after each round.")


@dataclass(frozen=True)
class AdaptationConfig:
    """The fit of a new task's ω, with θ frozen."""

    slices: Count = setting(100, "The most slices to fit on.")
    epochs: Steps = setting(50, "Passes over those slices.")
    batch: Count = setting(8, "Slices a step.")
    vary: bool = setting(
        False, "Mirror slices and change their contrast at random, so that a few go further."
    )
    learning_rate: Positive = setting(1e-3, "ω's learning rate at the start.")
    final_learning_rate: Amount = setting(1e-3, "The rate at the end, reached along a cosine.")


@dataclass(frozen=True)
class RawConfig:
    """Learning from raw k-space, with its own phase, coils and noise."""

    use: bool = setting(False, "Keep raw scans as they are. Otherwise each is combined into an image.")
    self_supervised: bool = setting(False, "Learn to predict some measured samples from the others.")
    held_out: Annotated[float, Meta(ge=0.1, le=0.9, description="a number from 0.1 to 0.9")] = setting(
        0.4, "The share of the samples outside the centre to predict."
    )
    training_slices: Count = setting(96, "The most slices to train on, spread over the scans.")
    scored_slices: Count = setting(6, "The most slices to validate on, and to test on.")
    rows: Side = setting(24, "The height of the strips that are cut from a slice.")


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
        ("radial:10", "radial:20", "radial:30", "radial:40"),
        "The tasks to train on: masks, or each a contrast under a mask, as in `t1:radial:20`.",
    )
    seed: Seed = setting(0, "Fixes the first weights and the batches.")
    data: DataConfig = DataConfig()
    acquisition: AcquisitionConfig = AcquisitionConfig()
    network: NetworkConfig = NetworkConfig()
    ridges: RidgeConfig = RidgeConfig()
    training: TrainingConfig = TrainingConfig()
    adaptation: AdaptationConfig = AdaptationConfig()
    raw: RawConfig = RawConfig()
