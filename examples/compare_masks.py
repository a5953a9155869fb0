"""Simulate a noisy 8-coil scan under three masks, and score each reconstruction beside zero-filling."""

import numpy as np
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf

truth = resize(shepp_logan_phantom(), (128, 128))

print("mask          zero-filled  reconstructed  (PSNR in dB)")
for spec in ("cartesian:30", "radial:30", "poisson:30"):
    kspace = loa_tf.simulate(truth, spec, coils=8, phase=True, noise=0.01)  # (1, coils, H, W)
    image = loa_tf.reconstruct(kspace).image[0]

    coil_images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace[0], (1, 2)), norm="ortho"), (1, 2))
    zero_filled = np.linalg.norm(coil_images, axis=0)
    before, after = (loa_tf.score(each, truth).psnr.mean() for each in (zero_filled, image))
    print(f"{spec:13} {before:11.1f} {after:14.1f}")
