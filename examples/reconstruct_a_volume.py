"""Reconstruct a 3-D scan that is undersampled in both phase directions, by slices and then as a volume."""

import numpy as np

import loa_tf

z, y, x = np.mgrid[-1:1:24j, -1:1:40j, -1:1:40j]
radius = np.sqrt(x**2 + y**2 + z**2)
truth = (radius < 0.9) * (0.6 + 0.2 * np.tanh(4 * np.sin(7 * x) * np.sin(6 * y) * np.cos(4 * z)))

kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(truth), norm="ortho"))  # the readout comes first
noise = np.random.default_rng(0).normal(0, 0.02, (2, *truth.shape))
np.save("volume.npy", (kspace + noise[0] + 1j * noise[1]) * loa_tf.draw_mask("poisson:20", (40, 40)))

scan = loa_tf.read_kspace("volume.npy")
print(*scan.notes)
for name, options in {
    "zero-filled": {"method": "zero-filled"},
    "slices": {},
    "3-D": {"three_d": True},
}.items():
    image = loa_tf.reconstruct(scan, **options).image
    print(f"{name:12} error {np.linalg.norm(abs(image) - truth) / np.linalg.norm(truth):.2%}")
loa_tf.write_image("volume.nii.gz", image)
