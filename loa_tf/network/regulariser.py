"""The learned regulariser R_ε(x) = Σⱼ (√(‖gⱼ(x)‖² + ε²) − ε), with g(x) = w₃ ∗ a(w₂ ∗ a(w₁ ∗ x))."""

from collections.abc import Sequence
from typing import Any

from loa_tf._support.runtime import keras, tf
from loa_tf.network import fused_ops as ops
from loa_tf.network.backend import choose_backend
from loa_tf.network.layers import (
    ComplexConv2D,
    SmoothedReLU,
    convolve,
    from_channels,
    smoothed_relu,
    to_channels,
)
from loa_tf.settings.config import NetworkConfig


class Regulariser(keras.layers.Layer):
    """From complex (images, H, W) and an ε for each to R_ε (float64) and ∇R_ε, before the task weight."""

    def __init__(self, config: NetworkConfig, seed: int = 0, backend: str = "auto", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config = config
        self.backend, self.backend_reason = choose_backend(backend, config, self.dtype)
        self.activation = SmoothedReLU(config.d, dtype=self.dtype)
        self.convolutions = []
        for layer in range(config.depth):
            gains = (1.0, 1.0) if layer else (config.input_gain, config.mean_gain)
            own_seed = (seed * config.depth + layer) % 2**31
            conv = ComplexConv2D(config.filters, config.kernel_size, *gains, own_seed, dtype=self.dtype)
            conv.build((None, None, None, config.filters if layer else 1))
            self.convolutions.append(conv)
        self.built = True

    def features(self, x: tf.Tensor) -> tf.Tensor:
        """g(x), complex (images, H, W, filters)."""
        g = self.convolutions[0](x[..., None])
        for conv in self.convolutions[1:]:
            g = conv(self.activation(g))
        return g

    def kernels(self) -> tuple[tf.Tensor, ...]:
        """The kernels in the form that `evaluate` takes: for the fused path, end to end in one vector."""
        kernels = tuple(conv.kernel() for conv in self.convolutions)
        if self.backend == "fused":
            return (tf.concat([tf.reshape(kernel, [-1]) for kernel in kernels], 0),)
        return kernels

    def call(self, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return self.evaluate(self.kernels(), x, epsilon)

    def evaluate(
        self, kernels: Sequence[tf.Tensor], x: tf.Tensor, epsilon: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """R and ∇R with these kernels."""
        if self.backend == "fused":
            return ops.value_and_gradient(self.config, x, kernels[0], epsilon)

        g, slopes = convolve(to_channels(x[..., None]), kernels[0]), []
        for kernel in kernels[1:]:
            activated, slope = smoothed_relu(g, self.config.d)
            g = convolve(activated, kernel)
            slopes.append(slope)
        square = tf.reduce_sum(tf.square(g), -1)
        epsilon = epsilon[:, None, None]
        root = tf.sqrt(square + tf.square(epsilon))
        value = tf.reduce_sum(tf.cast(square / (root + epsilon), tf.float64), (1, 2))  # root − ε, stably

        delta = g * tf.math.reciprocal(root)[..., None]
        for kernel, slope in zip(reversed(kernels[1:]), reversed(slopes), strict=True):
            delta = slope * convolve(delta, kernel, adjoint=True)
        return value, tf.squeeze(from_channels(convolve(delta, kernels[0], adjoint=True)), -1)
