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
    TrainingConfig,
)
from loa_tf.settings.config_file import from_dict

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
_GENERAL = Config(
    profile="general",
    method="multitask",
    prior="ridges",
    masks=("radial:20", "cartesian:30", "poisson:20"),  # for the closing scores; training draws its own
    data=DataConfig(contrast="any", slices=12, crop=(320, 320), patients=(32, 2, 2)),
    acquisition=AcquisitionConfig(phase=True, noise=(0.0015, 0.05), coils=(1, 8, 4, 1, 8), spots=12),
    training=TrainingConfig(
        stairs=(80,) * 4,
        rounds=(500,) * 4,
        stop_without_gain=False,
        batch=4,
        loss="decibel",
        magnitude=True,
        optimizer="soap",
        learning_rate=5e-2,
        final_learning_rate=3e-4,
        clip_norm=20.0,
        task_weights="none",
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
    "general": (_GENERAL, {}),
}
PROFILES = tuple(_PROFILES)
CUT_SHORT = ("printed",)
FOR_USE = ("demo", "cpu")  # `train` takes them by multitask, unless told otherwise: see docs/training.md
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
    if method in (None, config.method):
        return config
    from_dict({"method": method}, config)  # refuses one that does not suit the prior
    if method == "multitask":  # as many slices in its loss as Algorithm 2 has in L̃'s first term
        return replace(
            config, method="multitask", training=replace(config.training, batch=config.training.batch // 2)
        )
    training = replace(config.training, task_weights="none", **conventional)
    return replace(config, method="conventional", masks=("radial:20",), training=training)
