"""Get a field map from a scan of two echoes, and use it to undo the distortion of an echo-planar scan."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf
from loa_tf.operators import Fourier

SPACING = 0.003  # between the two echoes, in seconds; fields up to half its inverse do not wrap

truth = resize(shepp_logan_phantom(), (64, 64)) ** 0.5
y, x = np.mgrid[-1:1:64j, -1:1:64j]
field = 40 * x * y + 60 * np.exp(-6 * (x**2 + (y + 0.5) ** 2))  # in Hz


def kspace_at(time: float) -> np.ndarray:
    return Fourier().forward(truth * np.exp(-2j * np.pi * field * time))


echoes = np.stack([kspace_at(0.002), kspace_at(0.002 + SPACING)])[:, None, None]  # (frames, 1, 1, H, W)
first, second = loa_tf.reconstruct(echoes).image[:, 0]  # in one call, so that they keep their relative phase
turn = gaussian_filter(first * second.conj(), 1)  # the blur carries the tissue's field into the air beside it
field_map = np.where(abs(turn) > 0.001 * abs(turn).max(), np.angle(turn) / (2 * np.pi * SPACING), 0)

times = 0.0008 * (np.arange(64) - 32)  # of each column
kspace = np.stack([kspace_at(time)[:, column] for column, time in enumerate(times)], 1)
for name, options in {"distorted": {}, "corrected": {"field_map": field_map, "times": times}}.items():
    image = loa_tf.reconstruct(kspace, **options).image
    loa_tf.write_image(f"{name}.png", image)
    print(f"{name}: {loa_tf.score(image, truth).psnr.mean():.1f} dB")
