"""The paper's regulariser, defined by complex Keras layers.

R_ε(x) = Σⱼ (√(‖gⱼ(x)‖² + ε²) − ε),    g(x) = w₃ ∗ a(w₂ ∗ a(w₁ ∗ x))
"""

from typing import Any

from loa_tf._support.runtime import keras, tf
from loa_tf.priors.layers import PriorLayer
from loa_tf.priors.paper.arrays import scaled_kernel
from loa_tf.settings.config import NetworkConfig


class Regulariser(PriorLayer):
    def __init__(self, config: NetworkConfig, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config = config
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

    def value(self, x: tf.Tensor, epsilon: tf.Tensor) -> tf.Tensor:
        square = tf.add(*tf.split(tf.reduce_sum(tf.square(to_parts(self.features(x))), -1), 2))
        epsilon = epsilon[:, None, None]
        norms = square / (tf.sqrt(square + tf.square(epsilon)) + epsilon)  # √(‖g‖² + ε²) − ε, stably
        return tf.reduce_sum(tf.cast(norms, tf.float64), (1, 2))


@keras.saving.register_keras_serializable("loa_tf")
class ComplexConv2D(keras.layers.Layer):
    """(real + i·imag) ∗ z, with zero padding and no bias, on complex (images, H, W, channels).

    `gain` is a fixed factor on both kernels, and `mean_gain` a further one on each filter's mean. They are
    outside the variables, so they rescale Adam's steps and leave the set of possible kernels as it is.
    """

    def __init__(
        self,
        filters: int,
        kernel_size: int = 3,
        gain: float = 1.0,
        mean_gain: float = 1.0,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.filters, self.kernel_size, self.seed = filters, kernel_size, seed
        self.gain, self.mean_gain = gain, mean_gain

    def build(self, input_shape: tuple) -> None:
        shape = (self.kernel_size, self.kernel_size, input_shape[-1], self.filters)
        xavier = keras.initializers.GlorotUniform(keras.random.SeedGenerator(self.seed))
        self.real = self.add_weight(shape, xavier, name="real")
        self.imag = self.add_weight(shape, xavier, name="imag")

    def kernel(self) -> tf.Tensor:
        """Both kernels as one (size, size, in, out, 2) tensor."""
        return scaled_kernel(self.real.value, self.imag.value, self.gain, self.mean_gain, keras.ops)

    def call(self, z: tf.Tensor) -> tf.Tensor:
        parts = to_parts(z)
        shape = [*tf.unstack(tf.shape(parts)[:3], 3), self.filters]  # oneDNN misshapes an empty batch
        (real_real, real_imag), (imag_real, imag_imag) = (
            tf.split(tf.reshape(tf.nn.conv2d(parts, kernel, 1, "SAME"), shape), 2)
            for kernel in tf.unstack(self.kernel(), 2, -1)
        )
        return tf.complex(real_real - imag_imag, real_imag + imag_real)

    def get_config(self) -> dict[str, Any]:
        names = ("filters", "kernel_size", "gain", "mean_gain", "seed")
        return super().get_config() | {name: getattr(self, name) for name in names}


@keras.saving.register_keras_serializable("loa_tf")
class SmoothedReLU(keras.layers.Layer):
    """On the real and on the imaginary part s: 0 below −d, s above d, and (s + d)²/(4d) between them."""

    def __init__(self, d: float = 1e-3, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.d = d

    def call(self, z: tf.Tensor) -> tf.Tensor:
        s = to_parts(z)
        above = tf.nn.relu(s - self.d)
        return from_parts(tf.square(tf.nn.relu(s - above + self.d)) * (0.25 / self.d) + above)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"d": self.d}


def to_parts(z: tf.Tensor) -> tf.Tensor:
    """The real parts, and then the imaginary ones, as one batch. oneDNN is 100 times slower on one image."""
    return tf.concat([tf.math.real(z), tf.math.imag(z)], 0)


def from_parts(parts: tf.Tensor) -> tf.Tensor:
    return tf.complex(*tf.split(parts, 2))
