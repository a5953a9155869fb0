"""Stair training: train, score, add phases, and go on until they bring no gain."""

import numpy as np

from loa_tf._support.runtime import keras
from loa_tf.network.base import Network
from loa_tf.recon.simulated import solve
from loa_tf.reporting.metrics import psnr
from loa_tf.training.algorithms.trainer import network_state, read
from loa_tf.training.plan import PROBE_ROUNDS, Plan
from loa_tf.training.runs.checkpoints import Checkpoint
from loa_tf.training.runs.scoring import mean_psnr


def reconstruct(network: Network, batch: dict[str, np.ndarray], phases: int | None = None) -> np.ndarray:
    """The network's images for a training batch."""
    weight = np.maximum(network.task_weights[batch["task"]], np.finfo(np.float32).tiny)
    return solve(network, batch["kspace"], batch["mask"], weight, maps=batch.get("maps"), phases=phases).image


def validation_psnr(network: Network, plan: Plan) -> float:
    """The mean over the plan's fixed slice-task pairs."""
    if plan.probe is None:
        raw = plan.config.raw
        return mean_psnr(network.snapshot(), plan.cases, raw.held_out if raw.self_supervised else None)
    batches = map(plan.probe, range(PROBE_ROUNDS))
    return float(np.mean([psnr(reconstruct(network, batch), batch["truth"]) for batch in batches]))


class Stairs(keras.callbacks.Callback):
    """At the end of a stair, adds "validation_psnr" to the logs, and starts the next or ends the run."""

    def __init__(self, plan: Plan, state: Checkpoint) -> None:
        super().__init__()
        self.plan, self.state = plan, state

    def on_train_begin(self, logs: dict | None = None) -> None:
        if self.state.record.rounds == 0:
            if (start := self.plan.start) is not None:
                # Batches of images have the run's tasks, and not the start's.
                on_images = self.plan.probe is not None
                self.state.record.start_psnr = self._score(self.model.network if on_images else start)
            self.model.start_stair(self.plan.training.stairs[0])

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        c, record, network = self.plan.training, self.state.record, self.model.network
        stair = len(record.stairs)
        if record.rounds < self.plan.ends[stair]:
            return
        logs["validation_psnr"] = score = self._score(network)
        no_gain = c.stop_without_gain and stair > 0 and score <= record.stairs[-1]["psnr"]
        if score > record.best_psnr if self.plan.keeps_best else not no_gain:
            self.state.kept = read(network_state(network))
        record.stairs.append({"phases": c.stairs[stair], "rounds": c.rounds[stair], "psnr": score})
        if no_gain or stair + 1 == len(c.stairs):
            record.finished = self.model.stop_training = True
        else:
            self.model.start_stair(c.stairs[stair + 1])

    def _score(self, network: Network) -> float:
        replicas = self.model.replicas  # the chief's score decides for all
        return float(replicas.total(validation_psnr(network, self.plan) if replicas.is_chief else 0))
