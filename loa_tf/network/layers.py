"""Complex Keras layers. In the regulariser, C complex channels travel as 2C real ones, real parts first."""

from typing import Any

from loa_tf._support.runtime import keras, tf


def to_channels(z: tf.Tensor) -> tf.Tensor:
    """(..., C) complex to (..., 2C) real."""
    return tf.concat([tf.math.real(z), tf.math.imag(z)], -1)


def from_channels(channels: tf.Tensor) -> tf.Tensor:
    """(..., 2C) real to (..., C) complex."""
    return tf.complex(*tf.split(channels, 2, -1))


def real_block(kernel: tf.Tensor, adjoint: bool = False) -> tf.Tensor:
    """The real kernel of a complex convolution, or of its adjoint. `kernel` is (size, size, in, out, 2)."""
    real, imag = tf.unstack(kernel, 2, -1)
    block = tf.concat([tf.concat([real, imag], 3), tf.concat([-imag, real], 3)], 2)
    return _transposed(block) if adjoint else block


def _transposed(block: tf.Tensor) -> tf.Tensor:
    return tf.transpose(tf.reverse(block, (0, 1)), (0, 1, 3, 2))


def convolve(channels: tf.Tensor, block: tf.Tensor) -> tf.Tensor:
    """A complex convolution as one real one, with a `real_block`."""
    if tf.executing_eagerly() and len(channels) == 1:  # oneDNN's conv2d of one image is 100 times slower
        return tf.nn.conv2d_transpose(channels, _transposed(block), (*channels.shape[:3], block.shape[3]), 1)
    shape = [*tf.unstack(tf.shape(channels)[:3], 3), block.shape[3]]
    return tf.reshape(tf.nn.conv2d(channels, block, 1, "SAME"), shape)  # oneDNN misshapes an empty batch


def smoothed_relu(s: tf.Tensor, d: float) -> tuple[tf.Tensor, tf.Tensor]:
    """a(s) and a′(s), where a is 0 below −d, s above d, and s²/(4d) + s/2 + d/4 between them."""
    slope = tf.nn.relu6(s * (3 / d) + 3) * (1 / 6)
    return d * tf.square(slope) + tf.nn.relu(s - d), slope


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
        kernel = tf.stack([self.real, self.imag], -1)
        return self.gain * (kernel + (self.mean_gain - 1) * tf.reduce_mean(kernel, (0, 1), keepdims=True))

    def call(self, z: tf.Tensor) -> tf.Tensor:
        return from_channels(convolve(to_channels(z), real_block(self.kernel())))

    def get_config(self) -> dict[str, Any]:
        names = ("filters", "kernel_size", "gain", "mean_gain", "seed")
        return super().get_config() | {name: getattr(self, name) for name in names}


@keras.saving.register_keras_serializable("loa_tf")
class SmoothedReLU(keras.layers.Layer):
    """The smoothed ReLU on the real and on the imaginary part."""

    def __init__(self, d: float = 1e-3, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.d = d

    def call(self, z: tf.Tensor) -> tf.Tensor:
        return from_channels(smoothed_relu(to_channels(z), self.d)[0])

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"d": self.d}
