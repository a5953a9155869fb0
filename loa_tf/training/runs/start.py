"""A run's first network: new, or with the weights of a trained model."""

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.network.base import Network, logit
from loa_tf.settings.regimes import regime
from loa_tf.training.algorithms.trainer import assign, network_state, read
from loa_tf.training.plan import Plan, new_network


def first_network(plan: Plan, backend: str) -> Network:
    """With a start, each task gets the weight that the start would choose for it."""
    network, start = new_network(plan.config, plan.tasks, backend), plan.start
    if start is None:
        return network
    start.check_as_start()
    if type(start) is not type(network) or [v.shape for v in start.theta] != [v.shape for v in network.theta]:
        raise InputError(
            f"the settings describe another network than the one to start from; with {option('start')}, "
            "leave out those that set its prior and its size"
        )
    values = read(network_state(start))
    if start.tasks != plan.tasks:
        model, pairs = start.snapshot(), zip(plan.tasks, plan.masks, strict=True)
        weights = [*start.task_weights[:1]]
        if regime(plan.config).has_tasks:
            weights = [model.weight_for(mask, task.noise, task.coils)[0] for task, mask in pairs]
        values["omega"] = np.array([logit(weight) for weight in weights])
    assign(network_state(network), values)
    return network
