"""Keras losses of complex images."""

from loa_tf.network.losses import SquaredError

__all__ = ["SquaredError"]
