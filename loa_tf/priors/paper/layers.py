"""The paper's regulariser, defined by complex Keras layers.

R_ε(x) = Σⱼ (√(‖gⱼ(x)‖² + ε²) − ε),    g(x) = w₃ ∗ a(w₂ ∗ a(w₁ ∗ x))
"""

from typing import Any, Self

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.priors.layers import PriorLayer
from loa_tf.priors.paper.arrays import scaled_kernel
from loa_tf.settings.checking import checked
from loa_tf.settings.config import NetworkConfig

Pair = tuple[int, int]

SETTINGS = ("filters", "depth", "kernel_size", "d", "input_gain", "mean_gain")  # those in `NetworkConfig`


class Regulariser(PriorLayer):
    """The paper's R. A subclass overrides `features(x)`, or `value(x, epsilon)`, and then runs as layers.

    Args:
        filters: Complex feature maps of each convolution.
        depth: The number of convolutions, which are in `convolutions`.
        kernel_size: The side of each kernel. It is odd.
        d: Half the width of the bend of `activation`.
        input_gain: A fixed factor on the first kernel.
        mean_gain: A further factor on the mean of each of its filters.
        seed: Fixes the first weights.
    """

    def __init__(
        self,
        filters: int = 4,
        depth: int = 3,
        kernel_size: int = 3,
        *,
        d: float = 1e-3,
        input_gain: float = 1 / 30,
        mean_gain: float = 1.0,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        given = filters, depth, kernel_size, d, input_gain, mean_gain
        c = self.config = checked(NetworkConfig(), dict(zip(SETTINGS, given, strict=True)))
        self.convolutions = []
        for n in range(c.depth):
            gains: dict[str, Any] = {} if n else {"gain": c.input_gain, "mean_gain": c.mean_gain}
            own = {"seed": (seed * c.depth + n) % 2**31, "dtype": self.dtype, "name": f"w{n + 1}"}
            self.convolutions.append(ComplexConv2D(c.filters, c.kernel_size, 1, "same", **gains, **own))
            self.convolutions[n].build((None, None, None, c.filters if n else 1))
        self.activation = SmoothedReLU(c.d, dtype=self.dtype, name="activation")
        self.activation.build((None, None, None, c.filters))
        self._stock = self._structure(Regulariser)

    @classmethod
    def of(cls, config: NetworkConfig, seed: int = 0, **kwargs: Any) -> Self:
        """That of a network with these settings."""
        return cls(**{name: getattr(config, name) for name in SETTINGS}, seed=int(seed), **kwargs)

    def features(self, x: tf.Tensor) -> tf.Tensor:
        """g(x) of complex images (images, H, W), as real or complex (images, H, W, features)."""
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
    """(real + i·imag) ∗ z, with no bias, on complex (images, H, W, channels).

    The first five arguments are those of `keras.layers.Conv2D`. `gain` is a fixed factor on both kernels, and
    `mean_gain` a further one on each filter's mean. They are outside the variables, so they rescale Adam's
    steps and leave the set of possible kernels as it is.
    """

    def __init__(
        self,
        filters: int,
        kernel_size: int | Pair = 3,
        strides: int | Pair = 1,
        padding: str = "valid",
        dilation_rate: int | Pair = 1,
        *,
        gain: float = 1.0,
        mean_gain: float = 1.0,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        like = keras.layers.Conv2D(filters, kernel_size, strides, padding, dilation_rate=dilation_rate)
        self.filters, self.kernel_size, self.strides = like.filters, like.kernel_size, like.strides
        self.padding, self.dilation_rate = like.padding, like.dilation_rate
        self.gain, self.mean_gain, self.seed = gain, mean_gain, seed

    @property
    def settings(self) -> dict[str, Any]:
        names = ("filters", "kernel_size", "strides", "padding", "dilation_rate", "gain", "mean_gain")
        return {name: getattr(self, name) for name in names}

    def build(self, input_shape: tuple) -> None:
        if len(input_shape) != 4:
            raise InputError(f"{self.name} takes (images, H, W, channels), not {input_shape}")
        shape = (*self.kernel_size, input_shape[-1], self.filters)
        xavier = keras.initializers.GlorotUniform(keras.random.SeedGenerator(self.seed))
        self.real = self.add_weight(shape, xavier, name="real")
        self.imag = self.add_weight(shape, xavier, name="imag")

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        sides = []
        for n, side in enumerate(input_shape[1:3]):
            lost = (self.kernel_size[n] - 1) * self.dilation_rate[n] if self.padding == "valid" else 0
            sides.append(None if side is None else (side - lost - 1) // self.strides[n] + 1)
        return input_shape[0], *sides, self.filters

    def compute_output_spec(self, z: keras.KerasTensor) -> keras.KerasTensor:
        return keras.KerasTensor(self.compute_output_shape(z.shape), _complex(self.dtype))

    def kernel(self) -> tf.Tensor:
        """Both kernels as one (size, size, in, out, 2) tensor."""
        return scaled_kernel(self.real.value, self.imag.value, self.gain, self.mean_gain, keras.ops)

    def call(self, z: tf.Tensor) -> tf.Tensor:
        parts = to_parts(z)
        shape = self.compute_output_shape(keras.ops.shape(parts))  # oneDNN misshapes an empty batch
        how = {"strides": self.strides, "padding": self.padding.upper(), "dilations": self.dilation_rate}
        (real_real, real_imag), (imag_real, imag_imag) = (
            tf.split(tf.reshape(tf.nn.convolution(parts, kernel, data_format="NHWC", **how), shape), 2)
            for kernel in tf.unstack(self.kernel(), 2, -1)
        )
        return tf.complex(real_real - imag_imag, real_imag + imag_real)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | self.settings | {"seed": self.seed}


@keras.saving.register_keras_serializable("loa_tf")
class SmoothedReLU(keras.layers.Layer):
    """On the real and on the imaginary part s: 0 below −d, s above d, and (s + d)²/(4d) between them."""

    def __init__(self, d: float = 1e-3, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.d = d

    @property
    def settings(self) -> dict[str, Any]:
        return {"d": self.d}

    def build(self, input_shape: tuple) -> None:
        """It has no weights. This lets `summary` know its shape."""

    def compute_output_shape(self, input_shape: tuple) -> tuple:
        return input_shape

    def compute_output_spec(self, z: keras.KerasTensor) -> keras.KerasTensor:
        return keras.KerasTensor(z.shape, _complex(self.dtype))

    def call(self, z: tf.Tensor) -> tf.Tensor:
        s = to_parts(z)
        above = tf.nn.relu(s - self.d)
        return from_parts(tf.square(tf.nn.relu(s - above + self.d)) * (0.25 / self.d) + above)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | self.settings


def _complex(dtype: str) -> str:
    return "complex128" if dtype == "float64" else "complex64"


def to_parts(z: tf.Tensor) -> tf.Tensor:
    """The real parts, and then the imaginary ones, as one batch. oneDNN is 100 times slower on one image."""
    return tf.concat([tf.math.real(z), tf.math.imag(z)], 0)


def from_parts(parts: tf.Tensor) -> tf.Tensor:
    return tf.complex(*tf.split(parts, 2))
