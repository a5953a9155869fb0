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
    real_block,
    smoothed_relu,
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

    def kernels(self, kernels: Sequence[tf.Tensor] = ()) -> tuple[tf.Tensor, ...]:
        """These kernels, or else the layers' own, in the form that `evaluate` takes.

        The fused path has them end to end in one vector. The other has each layer's block, then each adjoint.
        """
        kernels = kernels or [conv.kernel() for conv in self.convolutions]
        if self.backend == "fused":
            return (tf.concat([tf.reshape(kernel, [-1]) for kernel in kernels], 0),)
        return tuple(real_block(kernel, adjoint) for adjoint in (False, True) for kernel in kernels)

    def call(self, x: tf.Tensor, epsilon: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return self.evaluate(self.kernels(), x, epsilon)

    def evaluate(
        self, kernels: Sequence[tf.Tensor], x: tf.Tensor, epsilon: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """R and ∇R with these kernels."""
        if self.backend == "fused":
            return ops.value_and_gradient(self.config, x, kernels[0], epsilon)

        blocks, adjoints = kernels[: self.config.depth], kernels[self.config.depth :]
        g, slopes = convolve(tf.stack([tf.math.real(x), tf.math.imag(x)], -1), blocks[0]), []
        for block in blocks[1:]:
            activated, slope = smoothed_relu(g, self.config.d)
            g = convolve(activated, block)
            slopes.append(slope)
        square = tf.reduce_sum(tf.square(g), -1, keepdims=True)
        epsilon = tf.reshape(epsilon, (-1, 1, 1, 1))
        root = tf.sqrt(square + tf.square(epsilon))
        value = tf.reduce_sum(tf.cast(square / (root + epsilon), tf.float64), (1, 2, 3))  # root − ε, stably

        delta = g * tf.math.reciprocal(root)
        for adjoint, slope in zip(reversed(adjoints[1:]), reversed(slopes), strict=True):
            delta = slope * convolve(delta, adjoint)
        return value, tf.complex(*tf.unstack(convolve(delta, adjoints[0]), 2, -1))
