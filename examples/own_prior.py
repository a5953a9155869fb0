"""Reconstruct with a prior of your own: as a function with its gradient, and as a Keras model without."""

import keras
import numpy as np
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf
from loa_tf.operators import Fourier, Sampling

STRENGTH, ROUNDING = 0.002, 0.01


def edges(x: np.ndarray, epsilon: float) -> tuple[float, np.ndarray]:
    """The rounded size of each difference between neighbours. `epsilon`, the noise's size, is not used."""
    value, gradient = 0.0, np.zeros_like(x)
    for axis in (0, 1):
        step = x - np.roll(x, 1, axis)
        size = np.sqrt(np.abs(step) ** 2 + ROUNDING**2)
        value += size.sum()
        gradient += step / size - np.roll(step / size, -1, axis)
    return STRENGTH * value, STRENGTH * gradient


parts = keras.Input((None, None, 2))  # the real and the imaginary part
squares = [keras.ops.sum((parts - keras.ops.roll(parts, 1, axis)) ** 2, -1) for axis in (1, 2)]
sizes = keras.ops.sqrt(keras.ops.stack(squares, -1) + ROUNDING**2)
network = keras.Model(parts, STRENGTH * keras.ops.sum(sizes, (1, 2, 3)))

truth = resize(shepp_logan_phantom(), (64, 64))
operator = Sampling(loa_tf.draw_mask("radial:40", truth.shape)) @ Fourier()
kspace = operator.forward(truth)

images = {"zero-filled": operator.adjoint(kspace)}
for name, prior in (("function", edges), ("Keras model", network)):
    images[name] = loa_tf.solve(operator, kspace, prior=prior).image
for name, image in images.items():
    print(f"{name:12} {loa_tf.score(image, truth).psnr.mean():.1f} dB")
