"""Denoise an image without knowing its noise: python denoise_an_image.py [IMAGE]"""

import sys

import numpy as np
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf

if len(sys.argv) > 1:
    loa_tf.denoise_file(sys.argv[1], "denoised.nii.gz")
else:
    truth = resize(shepp_logan_phantom(), (128, 128))
    noisy = truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)
    for name, each in (("noisy", noisy), ("denoised", loa_tf.denoise(noisy))):
        print(f"{name:9} {loa_tf.score(each, truth).psnr.mean():.1f} dB")
