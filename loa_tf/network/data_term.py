"""The data term f(x) = ½ ‖P F S x − y‖² and its gradient. Without coil maps, S is the identity."""

from typing import NamedTuple

from loa_tf._support.runtime import tf

AXES = (-2, -1)


class DataTerm(NamedTuple):
    """A batch of measurements, each of shape (images, coils, H, W).

    FᴴPF is a circular convolution, so it commutes with the shifts of the centred transform. The mask and the
    data are therefore kept in the FFT's own order and scale, and the iterations shift nothing.
    """

    mask: tf.Tensor
    y: tf.Tensor
    maps: tuple[tf.Tensor, ...]  # S, or empty for one coil; a tuple can pass through tf.while_loop

    @classmethod
    def measure(cls, kspace: tf.Tensor, mask: tf.Tensor, maps: tf.Tensor | None = None) -> "DataTerm":
        """From centred, orthonormal `kspace` (images, coils, H, W) and `mask` (images, H, W)."""
        kspace = tf.convert_to_tensor(kspace)
        mask = tf.cast(tf.cast(tf.signal.ifftshift(mask, AXES), tf.bool), kspace.dtype.real_dtype)
        mask = tf.cast(mask, kspace.dtype)[:, None]
        coil_images = tf.signal.fftshift(tf.signal.ifft2d(mask * tf.signal.ifftshift(kspace, AXES)), AXES)
        y = mask * tf.signal.fft2d(coil_images) * tf.cast(_pixels(kspace) ** 0.5, kspace.dtype)
        return cls(mask, y, () if maps is None else (maps,))

    def zero_filled(self) -> tf.Tensor:
        """x₀ = Aᴴy."""
        return self._adjoint(self.y)

    def divided(self, scale: tf.Tensor) -> "DataTerm":
        """The same problem with each image's data divided by its `scale`."""
        return self._replace(y=self.y * tf.cast(1 / scale, self.y.dtype)[:, None, None, None])

    def first(self, count: tf.Tensor) -> "DataTerm":
        """The problems of the first `count` images."""
        return tf.nest.map_structure(lambda tensor: tensor[:count], self)

    def value_and_gradient(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """f(x) in float64, and ∇f(x) = Aᴴ(Ax − y)."""
        coil_images = self.maps[0] * x[:, None] if self.maps else x[:, None]
        residual = self.mask * tf.signal.fft2d(coil_images) - self.y
        return _half_square(residual), self._adjoint(residual)

    def _adjoint(self, measured: tf.Tensor) -> tf.Tensor:
        coil_images = tf.signal.ifft2d(measured)
        if self.maps:
            return tf.reduce_sum(tf.math.conj(self.maps[0]) * coil_images, 1)
        return tf.squeeze(coil_images, 1)


def squared_norm(z: tf.Tensor) -> tf.Tensor:
    """Σ|z|² over the last two axes. Rows are added in float64: the descent tests compare close energies."""
    rows = tf.math.real(tf.reduce_sum(z * tf.math.conj(z), -1))
    return tf.reduce_sum(tf.cast(rows, tf.float64), -1)


def scalars(numbers: tf.Tensor, images: tf.Tensor) -> tf.Tensor:
    """A real number for each of the complex `images`, or one for all, ready to multiply them."""
    real = tf.cast(numbers, images.dtype.real_dtype)[..., None, None]
    return tf.complex(real, tf.zeros_like(real))


def times(numbers: tf.Tensor, images: tf.Tensor) -> tf.Tensor:
    return scalars(numbers, images) * images


def _half_square(measured: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(squared_norm(measured), 1) / (2 * _pixels(measured))


def _pixels(images: tf.Tensor) -> tf.Tensor:
    return tf.cast(tf.reduce_prod(tf.shape(images)[-2:]), tf.float64)
