"""Fine-tune the general model on a folder of raw scans, and try it on a scan that it has not seen."""

from pathlib import Path

import numpy as np

import loa_tf

MASK = "cartesian:35"


def scan(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A stand-in for one of your scans: tiles of random brightness, and their fully sampled k-space."""
    tiles = np.random.default_rng(seed).random((10, 10))
    image = np.pad(np.kron(tiles, np.ones((4, 4))), 4)
    return image, loa_tf.simulate(image, np.ones(image.shape), phase=True, noise=0.005, seed=seed)


Path("my_scans").mkdir(exist_ok=True)
for patient in range(5):
    np.savez(f"my_scans/{patient}.npz", kspace=scan(patient)[1])

# Without `config` the run is longer. For undersampled scans, pass `self_supervised=True` in place of `masks`.
brief = {"training": {"stairs": [40], "rounds": [20], "batch": 2}}
run = loa_tf.train("my_scans", start="general", masks=MASK, config=brief, output="my_model")

truth, kspace = scan(seed=99)
for model in ("general", run.folder):
    image = loa_tf.reconstruct(kspace, MASK, model).image
    print(f"{model}: {loa_tf.score(image, truth).psnr.mean():.2f} dB")
