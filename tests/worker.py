"""One process of a shared toy run: `python -m tests.worker FOLDER devices|cluster [ROUND TO DIE IN]`."""

import signal
import sys

import pytest

from loa_tf._support.runtime import tf
from loa_tf.training import run
from loa_tf.training.devices.cluster import find_strategy
from tests import toy


def main(folder, kind, fatal_round=0):
    if kind == "devices":
        [cpu] = tf.config.list_physical_devices("CPU")
        tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"]) if kind == "devices" else find_strategy()
    assert strategy.num_replicas_in_sync == 2
    patch = pytest.MonkeyPatch()
    patch.setattr(run, "CHECKPOINT_SECONDS", 0)
    patch.setattr(run, "draw_curves", lambda *_: None)
    toy.during_round(patch, int(fatal_round), lambda: signal.raise_signal(signal.SIGKILL))
    print(toy.weights(toy.train(folder, strategy=strategy)).hex())


if __name__ == "__main__":
    main(*sys.argv[1:])
