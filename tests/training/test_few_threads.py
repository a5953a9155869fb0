"""The Keras backend inside a graph whose own calls hold all of TensorFlow's threads.

TensorFlow's threads are set once in a process, so each case runs this file as a script.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from loa_tf._support.runtime import tf
from loa_tf.training.devices.replicas import Replicas
from loa_tf.training.devices.tracing import Traced
from tests.problems import make_model, reference_run
from tests.reference import make_batch

SETTINGS = ("LOA_TF_THREADS", "TF_NUM_INTEROP_THREADS")


@pytest.mark.parametrize(("setting", "threads"), [(SETTINGS[0], 1), (SETTINGS[1], 1), (SETTINGS[0], 2)])
def test_a_graph_finishes_with_one_thread_for_each_replica(setting, threads):
    others = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    command = [sys.executable, "-m", __name__, str(threads)]
    env = others | {setting: str(threads)}
    subprocess.run(command, cwd=Path(__file__).parents[2], env=env, check=True, timeout=200)


def main(devices):
    [cpu] = tf.config.list_physical_devices("CPU")
    tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * devices)
    replicas = Replicas(tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"]) if devices == 2 else None)
    model, batch = make_model(alpha=(1,), tau=(0.5,), depth=2), make_batch()
    tensors = {name: tf.constant(array) for name, array in batch.items()}
    total = Traced(lambda: replicas.sum(lambda part: tf.reduce_sum(abs(model.unroll(part).image)), tensors))
    np.testing.assert_allclose(total(), abs(reference_run(model, batch)[0]).sum(), rtol=1e-9)


if __name__ == "__main__":
    main(int(sys.argv[1]))
