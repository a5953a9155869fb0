"""The loss on raw scans, which compares what the coils see, since no image is the truth."""

from collections.abc import Mapping

from loa_tf._support.runtime import tf
from loa_tf.network.base import Unrolled
from loa_tf.network.data_term import AXES, squared_norm
from loa_tf.network.losses import SquaredError
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.trainer import Trainer

TINY = 1e-12  # keeps the root's gradient finite


class RawTrainer(Trainer):
    """Trains on the batches of `RawBatches`."""

    @staticmethod
    def own_loss(config: TrainingConfig) -> "CoilError":
        return CoilError(config.magnitude, "sum")

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None) -> Unrolled:
        """The last iterate itself: the loss puts the measured samples back, coil by coil."""
        return self.network.descend(inputs, margin)


class CoilError(SquaredError):
    """½ Σ counts |F S x − target|², or the error that this leaves in the coils' root sum of squares."""

    def call(self, batch: Mapping[str, tf.Tensor], image: tf.Tensor) -> tf.Tensor:
        counts, inside = (
            tf.cast(each, image.dtype)[:, None] for each in (tf.sqrt(batch["counts"]), batch["inside"])
        )
        coil_images = _to_image(batch["target"])
        wrong = _filtered(batch["maps"] * image[:, None] - coil_images, counts)
        if self.magnitude:
            wrong = tf.complex(_size(coil_images + wrong) - _size(coil_images), 0.0)
        return tf.reduce_sum(squared_norm(inside * wrong), 1) / 2


def _to_image(kspace: tf.Tensor) -> tf.Tensor:
    """The centred, orthonormal inverse transform."""
    root = tf.sqrt(tf.cast(tf.reduce_prod(tf.shape(kspace)[-2:]), kspace.dtype))
    return root * tf.signal.fftshift(tf.signal.ifft2d(tf.signal.ifftshift(kspace, AXES)), AXES)


def _filtered(images: tf.Tensor, response: tf.Tensor) -> tf.Tensor:
    return tf.signal.ifft2d(tf.signal.ifftshift(response, AXES) * tf.signal.fft2d(images))


def _size(coil_images: tf.Tensor) -> tf.Tensor:
    return tf.sqrt(
        tf.reduce_sum(tf.math.real(coil_images * tf.math.conj(coil_images)), 1, keepdims=True) + TINY
    )
