"""Each method's settings, as a change to those of a profile."""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import mul
from typing import Any, Literal

from loa_tf.settings.batches import half_batch
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.fine_tuning import CHECKS
from loa_tf.settings.profiles import adaptable
from loa_tf.settings.regimes import REGIMES
from reproduce import experiments as ex
from reproduce.experiments import Row

Method = Literal["meta", "conventional", "multitask"]

FINE_TUNING_RATE = 0.1  # of the profile's first learning rate; it has not been tuned
MINIMISER_PHASES, SETTLING_PHASES = 40, 200

# For each method that trains nothing: whose model it takes, and which of the network's settings it changes.
RERUNS: dict[str, tuple[str, dict[str, Any]]] = {
    ex.UNGUARDED: (ex.META, {"safeguard": False}),
    ex.META_LIMIT: (ex.META, {"minimiser_phases": SETTLING_PHASES}),
    ex.MINIMISER_LIMIT: (ex.MINIMISER, {"minimiser_phases": SETTLING_PHASES}),
}
CHANGES: dict[str, Any] = ex.CURES | ex.READINGS  # to meta-learning, each with as many gradients


def variant(configs: Mapping[Method, Config], row: Row) -> Config:
    """The settings that give a row its model."""
    meta, multitask = configs["meta"], configs["multitask"]
    conventional = replace(configs["conventional"], masks=(row.mask,))
    c, fit = conventional.training, meta.adaptation
    rate = max(FINE_TUNING_RATE * c.learning_rate, c.final_learning_rate)
    tuning = _training(conventional, stairs=c.stairs[-1:], rounds=c.rounds[-1:], learning_rate=rate)
    diverse = replace(meta, masks=ex.DIVERSE_TASKS)
    if row.method in CHANGES:
        return with_budget(from_dict(CHANGES[row.method], meta), budget(meta))
    match row.kind:
        case ex.META_LONGER:
            return _scaled(meta, row.amount)
        case ex.AS_LONG:
            return with_budget(conventional, row.amount * budget(meta))
        case ex.TEST_SCRIPT:
            return _training(meta, task_weights="none")
        case ex.CONVENTIONAL | ex.SCRATCH:
            return conventional
        case ex.NO_PENALTY:
            return multitask
        case ex.SHARED_WEIGHT:
            return _training(meta, task_weights="shared")
        case ex.NO_SAFEGUARD:
            return replace(meta, network=replace(meta.network, safeguard=False))
        case ex.MINIMISER:
            return _for_minimiser(multitask)
        case ex.ADAPTABLE:
            return adaptable(meta, c)
        case ex.PENALTY:
            return _training(meta, lambda_start=row.amount * meta.training.lambda_start)
        case ex.EQUAL_MULTITASK:
            return with_budget(multitask, budget(meta))
        case ex.EQUAL_CONVENTIONAL:
            return with_budget(conventional, budget(meta))
        case ex.EQUAL_TOTAL:
            return with_budget(conventional, budget(meta) / len(meta.masks))
        case ex.SHORTER:
            return _scaled(conventional, 1 / row.amount)
        case ex.LONGER:
            return _scaled(conventional, row.amount)
        case ex.FINE_TUNE:
            return tuning
        case ex.ADAPT:
            return _adapting(meta, row.amount, fit.epochs * fit.slices)
        case ex.DIVERSE:
            return diverse
        case ex.DIVERSE_FINE_TUNE:
            return _scaled(tuning, work(conventional) / work(tuning))
        case ex.DIVERSE_ADAPT:
            return _adapting(diverse, row.amount, work(conventional) / meta.network.phases)
    return meta


def budget(config: Config) -> float:
    """The slice gradients of a run that climbs every stair, those of the penalty among them."""
    c = config.training
    if config.method != "meta":
        return sum(c.rounds) * c.batch
    gradients = c.inner_limit * (c.k if c.share_gradient else c.k + 1)
    half = half_batch(config, len(config.masks))
    return sum(c.rounds) * half * (gradients * (1 + 1 / c.penalty_interval) + c.lower_step)


def work(config: Config) -> float:
    """The phases that those gradients pass through, which is what their time grows with."""
    c = config.training
    return budget(config) * sum(map(mul, c.stairs, c.rounds)) / sum(c.rounds)


def with_budget(config: Config, gradients: float) -> Config:
    return _scaled(config, gradients / budget(config))


def _for_minimiser(config: Config) -> Config:
    """A last stair from the meta-learned model. θ moves gently, but ω fast, since it has far to go."""
    c = config.training
    tuned = _training(
        config,
        stairs=c.stairs[-1:] * CHECKS,
        rounds=(math.ceil(c.rounds[-1] / CHECKS),) * CHECKS,
        learning_rate=REGIMES["paper"].fine_tuning_rates[0],
        final_learning_rate=REGIMES["paper"].fine_tuning_rates[1],
        omega_rate_factor=25.0,
    )
    return replace(tuned, network=replace(config.network, minimiser_phases=MINIMISER_PHASES))


def _adapting(config: Config, slices: float, gradients: float) -> Config:
    fit = replace(config.adaptation, slices=int(slices), epochs=math.ceil(gradients / slices))
    return replace(config, adaptation=fit)


def _scaled(config: Config, factor: float) -> Config:
    return _training(config, rounds=tuple(max(round(factor * n), 1) for n in config.training.rounds))


def _training(config: Config, **changes: Any) -> Config:
    return replace(config, training=replace(config.training, **changes))
