"""Deblur an image with an operator of your own. It needs only `forward` and `adjoint`."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf


class Blur:
    def forward(self, x: np.ndarray) -> np.ndarray:
        return gaussian_filter(x, 1.5, mode="wrap")

    adjoint = forward  # the kernel is symmetric; `solve` checks that


truth = resize(shepp_logan_phantom(), (96, 96))
blurred = Blur().forward(truth) + np.random.default_rng(0).normal(0, 0.005, truth.shape)

result = loa_tf.solve(Blur(), blurred)
for name, image in (("blurred", blurred), ("solved", result.image)):
    print(f"{name:8} {loa_tf.score(image, truth).psnr.mean():.1f} dB")
print("The energy never rose:", (np.diff(result.trace.energy) <= 0).all())
