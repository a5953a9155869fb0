"""Named settings. A profile is a value of `Config`; docs/differences.md has the reasons."""

import math
from dataclasses import replace

from loa_tf._support.errors import InputError
from loa_tf.settings.config import (
    AcquisitionConfig,
    AdaptationConfig,
    Config,
    DataConfig,
    NetworkConfig,
    RidgeConfig,
    TrainingConfig,
)
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.regimes import regime_of

OLD_GENERAL = "general-0.2"  # the name of the model, and of the profile, that were `general` in 0.2.0
OLD_PRINTED = "printed-0.2"
FORMER = {"general": OLD_GENERAL, "printed": OLD_PRINTED}  # what these names stood for in 0.2.0

_TUNED = NetworkConfig(input_gain=0.015, mean_gain=0.1, epsilon_start=1e-4, alpha_start=2.0, tau_start=3.0)
_SHORT = TrainingConfig(
    stairs=(3, 6, 11),
    rounds=(130, 90, 120),
    stop_without_gain=False,
    loss="decibel",
    optimizer="soap",
    learning_rate=3e-2,
    final_learning_rate=1e-3,
    omega_rate_factor=2.0,
    clip_norm=30.0,
    descent_weight=2.0,
    descent_margin=0.05,
    k=1,
    inner_limit=1,
    share_gradient=True,
    penalty_interval=4,
    delta_decay=0.96,  # δ reaches δ_tol just after the longest stair's last round
)
_QUICK_FIT = AdaptationConfig(slices=100, epochs=1, batch=4, learning_rate=0.1, final_learning_rate=0.005)

_PAPER = Config(profile="paper")
_PRINTED = replace(
    _PAPER,
    profile="printed",
    network=NetworkConfig(input_gain=1.0, tied_steps=True, tau_start=1.0, weight_start=0.001, rho=0.9),
)
_PRINTED_0_2 = replace(
    _PAPER, profile=OLD_PRINTED, network=NetworkConfig(input_gain=1.0, tied_steps=True, tau_start=0.01)
)
_PAPER_BASELINE = {"batch": 25, "stairs": (11,), "rounds": (2000 * 450 // 25,)}
PRINTED_CUT = 424  # leaves each stair one pass of Algorithm 2's inner loop, of 106 × 4
_CPU = Config(profile="cpu", network=_TUNED, training=_SHORT, adaptation=_QUICK_FIT)
_FEW_SLICES = AdaptationConfig(
    slices=5, epochs=50, batch=1, vary=True, learning_rate=0.02, final_learning_rate=1e-3
)
_DEMO = Config(
    profile="demo",
    data=DataConfig(slices=4, crop=(96, 112), patients=(8, 4, 3)),
    network=replace(_TUNED, phases=8),
    training=replace(_SHORT, stairs=(3, 8), rounds=(100, 60)),
    adaptation=replace(_QUICK_FIT, slices=16, epochs=4),
)
_SCANNER = replace(
    _CPU,
    profile="scanner",
    masks=tuple(
        f"{family}:{percent}" for family in ("radial", "cartesian", "poisson") for percent in (18, 35)
    ),
    data=DataConfig(contrast="t1,t2,flair"),
    acquisition=AcquisitionConfig(phase=True, noise=(0.001, 0.009, 0.035), coils=(1, 6)),
    network=replace(
        _TUNED,
        depth=4,
        phases=36,
        alpha_start=1.0,
        tau_start=1.5,
        beta_start=0.5,
        epsilon_start=5e-5,
        epsilon_tol=1e-6,
    ),
    training=replace(
        _SHORT,
        stairs=(4, 10, 20, 36),
        rounds=(400, 300, 600, 500),
        batch=4,
        learning_rate=2e-2,
        final_learning_rate=7e-4,
        omega_rate_factor=4.0,
        descent_margin=0.005,
        delta_decay=0.995,
    ),
)
_GENERAL_0_2 = Config(
    profile=OLD_GENERAL,
    method="multitask",
    prior="ridges",
    masks=("radial:20", "cartesian:30", "poisson:20"),  # for the closing scores; training draws its own
    data=DataConfig(contrast="any", slices=12, crop=(320, 320), patients=(32, 2, 2)),
    acquisition=AcquisitionConfig(phase=True, noise=(0.002, 0.04), coils=(1, 8, 1, 4)),
    training=TrainingConfig(
        stairs=(120,) * 4,
        rounds=(400,) * 4,
        stop_without_gain=False,
        batch=4,
        loss="decibel",
        magnitude=True,
        optimizer="soap",
        learning_rate=2e-2,
        final_learning_rate=3e-4,
        clip_norm=20.0,
        task_weights="none",
    ),
)
_GENERAL = replace(
    _GENERAL_0_2,
    profile="general",
    acquisition=AcquisitionConfig(phase=True, noise=(0.0015, 0.05), coils=(1, 8, 4, 1, 8), spots=12),
    ridges=RidgeConfig(
        groups=24,
        experts=8,
        plain_pilot=True,
        curvature=2.5,
        training_tolerance=0.005,
        adjoint_steps=12,
        adjoint_damping=0.02,
    ),
    training=replace(
        _GENERAL_0_2.training,
        stairs=(80,) * 4,
        rounds=(500,) * 4,
        learning_rate=5e-2,
        final_learning_rate=3e-4,
    ),
)

PENALTY_COST = 3  # of a slice's gradient of the penalty, in gradients of its loss


def adaptable(meta: Config, conventional: TrainingConfig) -> Config:
    """Our variant of a meta-learning run, at the cost of one conventional run for each of its masks."""
    batch, interval = conventional.batch, 16
    share = len(meta.masks) / (2 + PENALTY_COST / interval)  # a round has two batches, and at times a penalty
    training = replace(
        meta.training,
        stairs=conventional.stairs,
        rounds=tuple(max(int(share * rounds), 1) for rounds in conventional.rounds),
        batch=2 * batch,
        learning_rate=1.2 * meta.training.learning_rate,
        omega_rate_factor=1.0,
        lower_step=True,
        penalty_interval=interval,
        delta_decay=0.98,
    )
    network = replace(meta.network, adaptable=True)
    return replace(meta, network=network, training=training, adaptation=_FEW_SLICES)


_ADAPTABLE = replace(adaptable(_CPU, replace(_SHORT, batch=2)), profile="adaptable")

# Each profile's meta-learning run, and what conventional training changes in its schedule.
_PROFILES: dict[str, tuple[Config, dict]] = {
    "demo": (_DEMO, {"batch": 2}),
    "cpu": (_CPU, {"batch": 2}),
    "adaptable": (_ADAPTABLE, {"batch": 2}),
    "paper": (_PAPER, _PAPER_BASELINE),
    "printed": (_PRINTED, _PAPER_BASELINE),
    "scanner": (_SCANNER, {"batch": 2}),
    "general": (_GENERAL, {}),
    OLD_GENERAL: (_GENERAL_0_2, {}),
    OLD_PRINTED: (_PRINTED_0_2, _PAPER_BASELINE),
}
PROFILES = tuple(_PROFILES)
CUT_SHORT = ("printed", OLD_PRINTED)
OF_RIDGES = tuple(name for name, (config, _) in _PROFILES.items() if config.prior == "ridges")


def profile(name: str, method: str | None = None, *, cut: int | None = None) -> Config:
    """The settings of a profile for one of the methods "meta", "conventional" and "multitask".

    The default is the profile's own: "multitask" for `general`, which has no other, and else "meta".
    `printed` trains for one part in `cut` of the paper's length, by default in 424.
    """
    if cut is not None and (name not in CUT_SHORT or not 1 <= cut <= PRINTED_CUT):
        raise InputError(
            f"only the profile printed can be cut, and by 1 to {PRINTED_CUT}; not {name} by {cut}"
        )
    if name not in _PROFILES:
        raise InputError(f"unknown profile {name!r}; choose from {', '.join(PROFILES)}")
    config = _for_method(*_PROFILES[name], method)
    return _shortened(config, cut or PRINTED_CUT) if name in CUT_SHORT else config


def usual_profile(settings: NetworkConfig | RidgeConfig) -> Config:
    """The profile by which a network with these settings is usually trained."""
    is_old = isinstance(settings, RidgeConfig) and not settings.experts
    return profile(OLD_GENERAL if is_old else regime_of(settings).profile)


def _shortened(config: Config, cut: int) -> Config:
    """One part in `cut` of the steps, rounded up. Algorithm 2 gives up repeats of a batch before rounds."""
    c, fit = config.training, config.adaptation
    if config.method == "meta":
        passes = math.ceil(c.inner_limit / cut)
        c = replace(
            c, inner_limit=passes, rounds=tuple(math.ceil(n * c.inner_limit / cut / passes) for n in c.rounds)
        )
    else:
        c = replace(c, rounds=tuple(math.ceil(n / cut) for n in c.rounds))
    epochs = math.ceil(fit.epochs / cut)
    fit = replace(fit, epochs=epochs, slices=math.ceil(fit.slices * fit.epochs / cut / epochs))
    return replace(config, training=c, adaptation=fit)


def _for_method(config: Config, conventional: dict, method: str | None) -> Config:
    if config.prior == "ridges":
        return config if method is None else from_dict({"method": method}, config)
    match method:
        case "meta" | None:
            return config
        case "multitask":  # as many slices in its loss as Algorithm 2 has in L̃'s first term
            return replace(
                config, method=method, training=replace(config.training, batch=config.training.batch // 2)
            )
        case "conventional":
            training = replace(config.training, task_weights="none", **conventional)
            return replace(config, method=method, masks=("radial:20",), training=training)
    raise InputError(f"unknown method {method!r}; choose from meta, conventional, multitask")
