"""How each prior is trained. Training goes by these facts, and never by a prior's name."""

from typing import Literal, NamedTuple

from loa_tf.settings.config import Architecture, Config


class Regime(NamedTuple):
    section: str  # of the config, with the prior's own settings
    profile: str  # the usual one
    methods: tuple[str, ...]
    parts: tuple[str, ...]  # of a cohort of images, from which plain gradient descent learns
    raw_task_weights: Literal["each", "none"]  # `training.task_weights` on raw scans
    fine_tuning_rates: tuple[float, float]  # at the start and at the end
    fine_tuning_phases: int | None = None  # by default, the network's own
    test_slices: int = 10**9  # the most for a run's closing scores


REGIMES = {
    "paper": Regime(
        "network", "cpu", ("meta", "conventional", "multitask"), ("train", "validation"), "none", (4e-3, 4e-4)
    ),
    "ridges": Regime("ridges", "general", ("multitask",), ("train",), "each", (3e-2, 1e-3), 80, 4),
}


def regime(config: Config) -> Regime:
    return REGIMES[config.prior]


def architecture(config: Config) -> Architecture:
    """The settings of the network that `config` trains."""
    return getattr(config, regime(config).section)


def regime_of(settings: Architecture) -> Regime:
    """That of a network with these settings."""
    return next(each for each in REGIMES.values() if type(getattr(Config(), each.section)) is type(settings))
