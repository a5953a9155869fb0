"""How each prior is trained. Training goes by these facts, and never by a prior's name."""

from typing import Any, NamedTuple

from loa_tf.settings.config import Config


class Regime(NamedTuple):
    section: str  # of the config, with the prior's own settings
    profile: str  # the usual one
    fine_tuning_rates: tuple[float, float]  # at the start and at the end
    climbs: bool  # whether a stair adds learned phases, or is only a moment to validate
    has_tasks: bool  # a weight for each mask, learned on whole slices; or one for any scan, on patches
    test_slices: int = 10**9  # the most for a run's closing scores


REGIMES = {
    "paper": Regime("network", "cpu", (4e-3, 4e-4), climbs=True, has_tasks=True),
    "ridges": Regime("ridges", "general", (3e-2, 1e-3), climbs=False, has_tasks=False, test_slices=4),
}


def regime(config: Config) -> Regime:
    return REGIMES[config.prior]


def architecture(config: Config) -> Any:
    """The settings of the network that `config` trains."""
    return getattr(config, regime(config).section)


def regime_of(settings: Any) -> Regime:
    """That of a network with these settings."""
    return next(each for each in REGIMES.values() if type(getattr(Config, each.section)) is type(settings))
