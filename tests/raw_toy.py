"""Small raw scans, and a fine-tuning on them. `python -m tests.raw_toy SCANS RUN` uses two devices."""

import sys

import numpy as np

import loa_tf
from tests.scans import full_scan

MASK = "cartesian:55"
SIZES = {"a": ((32, 40), 2), "b": ((28, 36), 1), "c": ((32, 40), 2)}  # the shape, and the coils
SPLIT = "patient,split\na,train\nb,train\nc,validation\n"
SETTINGS = {
    "masks": [MASK],
    "training": {"stairs": [20, 20], "rounds": [2, 2], "batch": 3, "optimizer": "adam"},
    "ridges": {"adjoint_steps": 4},
    "raw": {"rows": 12},
}


def kspace(name, mask=None):
    shape, coils = SIZES[name]
    full = full_scan(shape, 1, coils, noise=0.01, rng=np.random.default_rng(ord(name))).kspace
    return full if mask is None else full * loa_tf.draw_mask(mask, shape)


def write_scans(folder, mask=None, names=SIZES, split=SPLIT):
    folder.mkdir(exist_ok=True)
    for name in names:
        np.savez(folder / f"{name}.npz", kspace=kspace(name, mask), axes="schw")
    if split:
        (folder / "split.csv").write_text(split)
    return folder


def train(scans, folder, **options):
    usual = {"start": "general", "config": SETTINGS, "output": folder, "progress": False}
    return loa_tf.train(scans, **usual | options)


def main(scans, folder):
    from loa_tf._support.runtime import tf
    from loa_tf.api import learning
    from loa_tf.training import run
    from loa_tf.training.devices import cluster

    [cpu] = tf.config.list_physical_devices("CPU")
    tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
    cluster.find_strategy = lambda: tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    run.draw_curves = learning._closing = lambda *_: None
    train(scans, folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
