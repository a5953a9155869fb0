"""Every setting, as frozen dataclasses. The defaults are the paper's; `profiles` holds the shorter runs."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class DataConfig:
    """Which slices are cut from the scans."""

    contrast: str = "t1"  # several are joined by commas
    slices: int = 10  # adjacent central slices of each volume
    crop: tuple[int, int] = (160, 180)
    patients: tuple[int, int, int] = (30, 15, 6)  # training, validation, test
    seed: int = 0  # of the split and of random masks, so that training seeds share both


@dataclass(frozen=True)
class AcquisitionConfig:
    """How k-space is simulated from a slice. The paper's has no phase, no noise and one coil."""

    phase: bool = False  # smooth random phase
    noise: tuple[float, ...] = (0.0,)  # deviations of complex k-space noise, for images with a peak of 1
    coils: tuple[int, ...] = (1,)  # each batch draws one of these counts; each count has its own tasks


@dataclass(frozen=True)
class NetworkConfig:
    """The regulariser and the constants of Algorithm 1, named as in the paper."""

    filters: int = 4
    depth: int = 3
    kernel_size: int = 3
    d: float = 1e-3  # half the width of the smoothed ReLU's bend
    input_gain: float = 1 / 30  # a fixed factor on the first kernel; see docs/differences.md
    mean_gain: float = 1.0  # a further one on the mean of each of its filters
    phases: int = 11
    safeguard: bool = True
    a: float = 1e3
    rho: float = 0.5
    gamma: float = 0.9
    sigma: float = 1.0
    epsilon_tol: float = 1e-5
    epsilon_start: float = 1e-3
    alpha_start: float = 1.0
    tau_start: float = 0.5
    beta_start: float = 0.0  # above 0, the learned step has momentum, which the paper's lacks


@dataclass(frozen=True)
class TrainingConfig:
    """The schedule. A round is one batch: a pass of Algorithm 2's outer loop, or one conventional step."""

    stairs: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11)  # phases at each stair
    rounds: tuple[int, ...] = (106,) * 11  # rounds at each stair
    stop_without_gain: bool = True  # end at the first stair that does not improve on the one before
    batch: int = 8  # slices a round; Algorithm 2 gives half to training and half to validation
    loss: Literal["squared", "decibel"] = "squared"  # ½‖x − x̂‖² of each slice, or 10 log₁₀ of it
    optimizer: Literal["adam", "soap"] = "adam"  # for θ; ω always has Adam
    learning_rate: float = 1e-3
    final_learning_rate: float = 1e-3  # reached along a cosine over all the rounds
    omega_rate_factor: float = 1.0  # ω's learning rate, as a multiple of θ's
    clip_norm: float | None = None
    descent_weight: float = 0.0  # of the loss term that keeps Algorithm 1 accepting its learned steps
    descent_margin: float = 0.0
    task_weights: Literal["each", "shared", "none"] = "each"  # one ω a task, one for all, or none
    k: int = 5  # steps on θ for each step on ω
    inner_limit: int = 4  # cap on Algorithm 2's inner loop
    share_gradient: bool = False  # the step on ω reuses the gradient of the last step on θ
    penalty_interval: int = 1  # the penalty enters every so many rounds, multiplied by as much
    delta_start: float = 1e-3
    delta_decay: float = 0.95
    delta_tol: float = 4.35e-6
    lambda_start: float = 1e-5
    lambda_growth: float = 1.001


@dataclass(frozen=True)
class AdaptationConfig:
    """The fit of a new task's ω, with θ frozen."""

    slices: int = 100
    epochs: int = 50
    batch: int = 8
    learning_rate: float = 1e-3
    final_learning_rate: float = 1e-3


@dataclass(frozen=True)
class Config:
    """One training run. With the data, it fixes the result."""

    profile: str = "paper"
    method: Literal["meta", "conventional", "multitask"] = "meta"
    masks: tuple[str, ...] = ("radial:10", "radial:20", "radial:30", "radial:40")
    seed: int = 0
    data: DataConfig = DataConfig()
    acquisition: AcquisitionConfig = AcquisitionConfig()
    network: NetworkConfig = NetworkConfig()
    training: TrainingConfig = TrainingConfig()
    adaptation: AdaptationConfig = AdaptationConfig()
