"""TensorBoard logs: every number of `log.csv` at each round, and sample images at the end of each stair."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.physics.fourier import ifft2c
from loa_tf.training.algorithms.stairs import reconstruct
from loa_tf.training.plan import Plan
from loa_tf.training.runs.callbacks import WEIGHT

SAMPLES = 4


class TensorBoard(keras.callbacks.Callback):
    """Each image shows a validation slice zero-filled, reconstructed, and true."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        super().__init__()
        self.plan = plan
        with _as_os_error():
            self.writer = tf.summary.create_file_writer(str(folder))

    def on_train_batch_end(self, batch: int, logs: dict) -> None:
        with _as_os_error(), self.writer.as_default(step=logs["round"]):
            for name in logs.keys() - {"round"}:
                tf.summary.scalar(name.replace(WEIGHT, "task_weights/", 1), logs[name])
            if "validation_psnr" in logs and self.plan.probe:  # raw slices differ in size
                samples = self._samples(self.plan.probe(0), logs["phases"])
                tf.summary.image("samples", samples, max_outputs=SAMPLES)

    def _samples(self, batch: dict[str, np.ndarray], phases: int) -> np.ndarray:
        zero_filled = np.sum(np.conj(batch.get("maps", 1)) * ifft2c(batch["kspace"]), axis=1)
        panels = np.concatenate(
            [zero_filled, reconstruct(self.model.network, batch, phases), batch["truth"]], 1
        )
        return np.abs(panels).clip(0, 1).swapaxes(1, 2)[..., None]  # forehead up

    def close(self) -> None:
        with _as_os_error():
            self.writer.close()


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except tf.errors.ResourceExhaustedError as error:  # TensorFlow's name for a full disk
        raise OSError(errno.ENOSPC, error.message) from error
